"""Reading published rates. The ONS's tables here are made up, in the layout of its open data tables."""

import zipfile

import pandas as pd
import pytest
from worlds import said

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
HEADINGS = (
    "Year,Quarter,MeasurementVar,MeasurementLevel,MeasurementType,Geography,HouseholdType,Sex,Age,CharacteristicVar,"
    "Characteristic,Estimate,StandardError,UnweightedCount\n"
)
PEOPLE = [
    f"{tenure},{sex},{age},{quals}"
    for tenure in ("outright", "mortgage", "rented")
    for sex in ("male", "female")
    for age in (20, 30)
    for quals in ("None", "Other")
]


@pytest.fixture
def folder(tmp_path):
    def written(settings, **files):
        folder = tmp_path / "study"
        folder.mkdir()
        survey = pd.DataFrame([row.split(",") for row in PEOPLE * 10], columns=["tenure", "sex", "years", "educatlvl"])
        survey["age_band"] = survey["years"].map({"20": "16-24", "30": "25-34"})
        survey.assign(unsafe=[1, 0, 0, 0, 0] * 48).to_csv(folder / "survey.csv", index=False)
        (folder / "tenure.csv").write_text("zone,outright,mortgage,rented\na,40,40,20\nb,10,10,80\n")
        (folder / "areas.csv").write_text("zone,ward,households\na,Ash & Elm,50\nb,St Mary's,60\n")
        (folder / "study.toml").write_text(f'[geography]\nareas = "areas.csv"\n[tables.tenure]\n{settings}')
        for name, text in files.items():
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
        return folder

    return written


def open_table(measure, level, kind, rows, period="2024,4"):
    """Each row is a type of household, a sex, an age, a characteristic and its category, and then the figures."""
    return "".join(f"{period},{measure},{level},{kind},England and Wales,{row}\n" for row in rows)


def of_homes(measure, kind, owners, renters, period="2024,4"):
    rows = [
        f"All households, , ,tenharm,Owners,{owners},0.0001,20000",
        f"All households, , ,tenharm,Renters,{renters},0.0001,10000",
        "All households, , ,tenharm,Social rented sector,9,0.1,5000",
        "All households, , ,hrpsex,Male,9,0.1,15000",
        "All households, , ,educatlvl2,None,9,0.1,15000",
        "Vehicle-owning households, , ,tenharm,Owners,50,0.1,18000",
    ]
    return open_table(measure, "Household", kind, rows, period)


def test_the_four_tables_of_victims_give_their_own_units_and_bases(folder):
    of_people = ["  ,All people,16+,tenharm,Owners,{},0.0001,20000", "  ,All people,16+,tenharm,Renters,{},0.0001,9000"]
    tables = {
        "alburg_p": of_homes("alburg_p", "Prevalence rate", 0.5, 1.0),
        "alburg_i": of_homes("alburg_i", "Incidence rate", 10, 20),
        "robber_p": open_table("robber_p", "Person", "Prevalence rate", map(str.format, of_people, [0.5, 1.0])),
        "robber_i": open_table("robber_i", "Person", "Incidence rate", map(str.format, of_people, [10, 20])),
    }
    settings = "".join(f'[outcomes.{name}]\nfile = "{name}.csv"\nmeasure = "{name}"\n' for name in tables)
    path = folder(settings, **{name: HEADINGS + rows for name, rows in tables.items()})
    assert said(path, "warning") == ""
    population = simcrime.synthesise(simcrime.load_study(path))
    for name in tables:
        zones = simcrime.estimate(population, name)
        assert zones["rate"].tolist() == pytest.approx([0.006, 0.009] if name.endswith("p") else [12, 18], rel=1e-3)
        assert zones["base"].tolist() == pytest.approx([50, 60] if name.startswith("alburg") else [100, 100])
        assert "year ending December 2024" in zones.attrs["source"]


@pytest.mark.parametrize("everyone", ["All people", "All adults", "All people aged 16 and over"])
def test_only_the_broad_rows_of_the_studys_own_groups_are_taken(folder, everyone):
    rows = [
        f" ,{everyone},16+,Total,Total,20,1,8000",
        f" ,{everyone},16+,sex,Female,25,1,4000",
        " ,Female,16+,Total,Total,25,1,4000",
        " ,Female,16-24,Total,Total,30,3,400",
        " ,Female,16-24,tenharm,Renters,35,4,200",
        f" ,{everyone},16+,agegrp7,75+,5,1,900",
        f" ,{everyone},16+,educatlvl,None,22,2,900",
        f" ,{everyone},16+,educatlvl,Other,0,0,49",
        f" ,{everyone},16+,tenharm,Owners,[x],[x],[x]",
        f" ,{everyone},16+,gor,London,12,1,900",
    ]
    table = HEADINGS + open_table("drug1", "Person", "Perception", rows) + of_homes("other", "Prevalence rate", 1, 2)
    path = folder('[outcomes.drugs]\nfile = "ons.csv"\nmeasure = "Drug1"', ons=table)
    fit = simcrime.published_fit(simcrime.load_study(path), "drugs")
    assert fit["published"].fillna(-1).to_dict() == {
        "everyone": 0.2,
        "sex: female": 0.25,
        "sex: female, age_band: 16-24": 0.3,
        "educatlvl: None": 0.22,
        "educatlvl: Other": -1,
        "tenure: outright + mortgage": -1,
    }
    assert "suppressed, or rests on too few" in said(path, "warning") and "'gor'" in said(path, "note")


def test_the_latest_period_is_taken_from_a_zip_unless_another_is_kept(folder):
    periods = of_homes("alburg_p", "Prevalence rate", 1, 2, "2024,1") + of_homes(
        "alburg_p", "Prevalence rate", 3, 4, "2023,4"
    )
    section = '[outcomes.{}]\nfile = "ons.zip"\nmeasure = "alburg_p"\n'
    path = folder(section.format("latest") + section.format("earlier") + "keep = { Year = 2023 }")
    with zipfile.ZipFile(path / "ons.zip", "w") as archive:
        archive.writestr("Household_Prevalence.csv", HEADINGS + periods)
    outcomes = simcrime.load_study(path).outcomes
    assert [each.rates["rate"].tolist() for each in outcomes.values()] == [[0.01, 0.02], [0.03, 0.04]]
    assert "March 2024" in outcomes["latest"].source


@pytest.mark.parametrize(
    "settings, words",
    [
        ('file = "ons.csv"', "`measure` is missing"),
        ('file = "ons.csv"\nmeasure = "alburg"', "Did you mean 'alburg_p'"),
        ('file = "none.csv"', "no such file"),
        ("per_cent = true", "Name that as `file`"),
    ],
)
def test_a_slip_in_naming_a_table_is_refused(folder, settings, words):
    table = HEADINGS + of_homes("alburg_p", "Prevalence rate", 1, 2)
    assert words in said(folder(f"[outcomes.burglary]\n{settings}", ons=table), "error")


def test_a_plain_table_may_have_its_own_headings_and_other_years(folder):
    table = 'Year,tenure,Safe,Base\n2023,rented,50%,90\n2024,rented,70%,"1,200"\n2024,outright + mortgage,90%,2400\n'
    settings = 'file = "t.csv"\nkeep = { Year = 2024 }\nrate = "Safe"\nn = "Base"\nper_cent = true\ncomplement = true'
    rates = (
        simcrime.load_study(folder(f"[outcomes.fear]\n{settings}\ndesign_factor = 2", t=table)).outcomes["fear"].rates
    )
    assert rates.drop(columns="se").round(9).to_numpy().tolist() == [
        ["rented", 0.3, 300],
        ["outright + mortgage", 0.1, 600],
    ]


@pytest.mark.parametrize(
    "rates, settings, words",
    [((30, 10), "", "Are they per cents"), ((0.3, 0.1), "per_cent = true", "If they are shares already")],
)
def test_per_cents_and_shares_are_not_taken_for_each_other(folder, rates, settings, words):
    table = "tenure,rate,n\nrented,{},500\noutright,{},500\n".format(*rates)
    assert words in said(folder(f'[outcomes.fear]\nfile = "t.csv"\n{settings}', t=table), "warning")


LONG = """Question,Year,Area,Result,Base,Low,High,Error
Safe,2023,Ash and Elm,10,5,1,20,± 9
Safe,2024,ash and elm,80%,100,72.16,87.84,± 7.84
Safe,2024,St. Marys,70%,131.25,62.16,77.84,± 7.84
Safe,2024,,65%,250,60,70,± 5
Safe,2024,Hilltop,*,<10,*,*,*
Litter,2024,Ash and Elm,not asked,,,,
"""
CHOSEN = '[[benchmarks.unsafe]]\nfile = "t.csv"\nby = "ward"\nper_cent = true\ncomplement = true\n'
KEPT = 'keep = { Question = "Safe", Year = 2024 }\nrate = "Result"\n'


@pytest.mark.parametrize(
    "settings, table",
    [
        (f'{KEPT}area = "Area"\nn = "Base"', LONG),
        (f'{KEPT}lower = "Low"\nupper = "High"', LONG),
        (f'{KEPT}margin = "Error"', LONG),
        ('rate = "2024"\nse = 4', "Name,2023,2024\nAsh & Elm,1,80\nSt Mary's,2,70\n"),
    ],
)
def test_a_residents_survey_is_read_as_it_was_published(folder, settings, table):
    path = folder(CHOSEN + settings, t=table)
    assert said(path, "warning") == ""
    population = simcrime.synthesise(simcrime.load_study(path))
    by_hand = simcrime.Benchmark(pd.DataFrame({"rate": [0.2, 0.3], "se": 0.04}, ["Ash & Elm", "St Mary's"]), "ward")
    read, expected = (
        simcrime.estimate(population, "unsafe", benchmark=each, interval=None) for each in (True, by_hand)
    )
    assert read["rate"].tolist() == pytest.approx(expected["rate"].tolist())


@pytest.mark.parametrize(
    "settings, words",
    [
        ('rate = "Result"\narea = "Area"\nn = 100', "choose them with `keep`"),
        (f'{KEPT}n = "Bases"', "Did you mean 'Base'"),
        (KEPT, "the sample size `n`"),
        ("rate = 2024\nn = 100", "Put it in quotes"),
        ('keep = { Year = 2022 }\nrate = "Result"\nn = 100', "No row of the file meets it"),
        (f"{KEPT}n = 100\n[benchmarks.unsafe]", "double brackets"),
        (f"{KEPT}n = 100\n{CHOSEN}{KEPT}n = 100", "has the rates for 'unsafe'"),
    ],
)
def test_a_slip_in_naming_a_survey_is_refused(folder, settings, words):
    assert words in said(folder(CHOSEN + settings, t=LONG), "error")


@pytest.mark.parametrize(
    "settings, table, words",
    [
        ("", "ward,rate,n\nAsh & Elm,0.8,90\nSt Mary's,0.7,90\n", "remove `per_cent`"),
        (
            "",
            "ward,rate,n\nSt Marry's,70,90\nTown,75,300\nAsh & Elm,80,90\n",
            "'Town' match no zone. Is 'St Marry's' meant",
        ),
        (
            'predictors = ["pubs"]',
            "ward,rate,n\nAsh & Elm,80,90\n",
            "no area column 'pubs'. That will stop an estimate",
        ),
        ("", "ward,rate,margin\nAsh & Elm,100,0\nSt Mary's,70,5\n", "Give the sample size `n`"),
    ],
)
def test_a_slip_in_a_survey_is_found_by_check(folder, settings, table, words):
    assert words in said(folder(CHOSEN + settings, t=table), "warning")


def test_one_figure_needs_no_file(folder):
    path = folder('[benchmarks.unsafe]\nby = "all"\nrate = 30\nse = 0\nper_cent = true')
    population = simcrime.synthesise(simcrime.load_study(path))
    assert simcrime.estimate(population, "unsafe", "all", benchmark=True)["rate"].item() == pytest.approx(0.3)
