import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from worlds import random_study, random_world, table

import simcrime
from simcrime import cli, plots
from simcrime.plots.web import layers

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def content(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def with_areas(zones=6, **columns):
    survey, tables = random_world(0, zones=zones)
    return simcrime.synthesise(simcrime.Study(survey, tables, areas=pd.DataFrame(columns, tables["t0"].index)))


@pytest.fixture(scope="module")
def by_hand():
    """Renters' risk is 0.4 and owners' 0.1, for either sex. So Quay's is 0.34, Moor's 0.13, and the whole's 0.235."""
    survey = pd.DataFrame({"tenure": ["rents", "owns"] * 2000, "sex": ["f", "f", "m", "m"] * 1000})
    survey["victim"] = (np.arange(4000) // 4 % 10 < np.where(survey["tenure"] == "rents", 4, 1)).astype(int)
    tables = {"tenure": table(["rents", "owns"], [80, 20], [10, 90]), "sex": table(["f", "m"], [90, 10], [20, 80])}
    words = {"people": "adults", "census": "the 2021 Census", "groups": {"tenure": {"rents": "who rent"}}}
    areas = {"z0": "Quay", "z1": "Moor"}
    about = {"title": "Port", "outcomes": {"victim": "Was a victim"}, "words": words}
    return simcrime.synthesise(simcrime.Study(survey, tables, areas=pd.Series(areas, name="ward"), **about))


def test_the_table_has_the_pages_hedges_and_cautions(by_hand):
    study = by_hand.study.replace(areas=by_hand.study.areas.assign(halls=[1, 0]), marks={"halls": "Many live in halls"})
    wards = plots.atlas(simcrime.synthesise(study), area_sd=1).table()
    assert wards.loc["Quay", "gap"].endswith("so it may not really be higher.")
    assert wards["caution"].to_dict() == {
        "Moor": "",
        "Quay": "Many live in halls, in 1 of its 1 zones, so treat the estimate with care.",
    }


def test_the_reasons_are_those_of_a_hand_calculation(by_hand):
    wards = plots.atlas(by_hand, area_sd=0.1).table()
    assert wards["rate"].to_dict() == pytest.approx({"Moor": 0.13, "Quay": 0.34})
    assert wards["why"].to_dict() == {
        "Quay": "The estimate is above the average mainly because the ward has a larger share of adults who rent "
        "(80%, against 45% overall).",
        "Moor": "The estimate is below the average mainly because the ward has a larger share of adults whose tenure "
        "is “owns” (90%, against 55% overall).",
    }


def test_the_summary_is_five_sentences_and_says_what_the_study_lacks(by_hand):
    atlas = plots.atlas(by_hand, area_sd=0.1)
    whom, when, overall, differences, trust = sentences = atlas.summary().values()
    assert all(sentence.endswith(".") and ". " not in sentence for sentence in sentences)
    assert "200 adults in Port" in whom
    assert when.endswith("the 2021 Census; the study gives no date for the survey.")
    assert "23.5% of adults" in overall
    assert "1 is clearly above that average (Quay) and 1 is clearly below that average (Moor)" in differences
    wards = simcrime.estimate(by_hand, "victim", "ward", area_sd=0.1)
    assert f"{50 * (wards['upper'] - wards['lower']).mean():.1f} percentage points" in trust
    assert all(lack in " ".join(atlas.method()) for lack in ("no area context", "no benchmark", "cannot be measured"))


@pytest.mark.parametrize("options", [{}, {"context": True, "neighbourhood": True}, {"where": {"sex": "Female"}}])
def test_the_numbers_are_those_of_estimate_compare_and_drivers(town_population, options):
    data = content(plots.atlas(town_population, ["victim", "burglary"], **options).html())
    for outcome, times, shown in zip(["victim", "burglary"], [100, 1], data["outcomes"], strict=True):
        for by, places, numbers in zip([None, "ward"], data["layers"], shown["layers"], strict=True):
            functions = simcrime.estimate, simcrime.compare, simcrime.drivers
            rates, compared, drivers = (
                each(town_population, outcome, by, held_out=True, **options) for each in functions
            )
            assert places["names"] == list(rates.index)
            for column in ("rate", "lower", "upper"):
                assert numbers[column] == pytest.approx(times * rates[column].to_numpy(), abs=0.0501)
            assert [["lower", "unclear", "higher"][at] for at in numbers["verdict"]] == list(compared["verdict"])
            assert np.array(numbers["parts"]) == pytest.approx(times * drivers.to_numpy(), abs=0.0501)


def test_a_cross_tabulation_is_told_by_its_variables_with_the_censuss_shares(town_population):
    atlas = plots.atlas(town_population, "victim")
    assert not re.search(r"CS0\d\d|age_band|nssec", json.dumps(content(atlas.html())))
    ages = town_population.tabulate("age_band", by="ward")
    said = atlas.table()["why"].str.extract(r"aged (\d+ to \d+) \((\d+)%, against (\d+)%").dropna()
    assert len(said)
    for ward, (band, here, overall) in said.iterrows():
        people = ages[band.replace(" to ", "-")]
        assert int(here) == round(100 * people[ward] / ages.loc[ward].sum())
        assert int(overall) == round(100 * people.sum() / ages.sum().sum())


def test_no_survey_record_is_in_the_page():
    survey, tables = random_world(0)
    survey = survey.assign(id="secret" + survey["id"].astype(str), remark="secret remark")
    survey.loc[0, "t1"] = None
    population = simcrime.synthesise(simcrime.Study(survey, tables, sources={"survey": "secret/survey.csv"}))
    assert "secret" not in plots.atlas(population).html()


@pytest.mark.parametrize(
    "columns, expected, main",
    [
        ({}, ["zone"], "zone"),
        ({"ward code": ["E1", "E2"] * 3, "ward_name": ["Quay", "Moor"] * 3}, ["zone", "ward"], "ward"),
        (
            {"parish": list("AABBCC"), "county": list("XXXXYY"), "score": np.arange(6.0)},
            ["zone", "parish", "county"],
            "parish",
        ),
        ({"ward": [1, 1, 2, 2, None, None], "people": [5, 6, 7, 8, 9, 9]}, ["zone", "ward"], "ward"),
        ({"WD24CD": ["E1", "E2", "E3"] * 2, "WD24NM": ["Quay", "Moor", "Quay"] * 2}, ["zone", "ward"], "ward"),
        ({"beat": [7, 7, 7, 9, 9, 9]}, ["zone", "beat"], "beat"),
        ({"name": ["Ash", "Elm", "Oak", "Yew", "Fir", "Box"]}, ["zone"], "zone"),
    ],
)
def test_any_names_that_areas_has_are_used(columns, expected, main):
    data = content(plots.atlas(with_areas(**columns)).html())
    assert [layer["noun"] for layer in data["layers"]] == expected
    names = data["layers"][data["main"]]["names"]
    assert data["layers"][data["main"]]["noun"] == main
    known = {"ward_name": ["Quay", "Moor"], "ward": ["Ward 1", "Ward 2", "(no ward)"], "name": columns.get("name")}
    known["WD24NM"] = ["Quay (E1)", "Moor", "Quay (E3)"]
    assert all(names == known[column] for column in columns if column in known)


def test_a_study_that_is_too_large_falls_back_to_larger_areas_and_says_so(monkeypatch):
    monkeypatch.setattr(layers, "MOST_PLACES", 3)
    population = with_areas(8, ward=list("AABBCCDD"), district=list("XXXXYYYY"))
    said = "8 zones and 4 wards are too many .* areas: districts"
    with pytest.warns(simcrime.SimCrimeWarning, match=said):
        atlas = plots.atlas(population)
    assert re.search(said, atlas.html())
    assert list(atlas.table().index) == ["X", "Y"]
    assert "shows only the whole" in plots.atlas(with_areas(8)).html()
    with pytest.raises(simcrime.InputError, match="cannot show 4 wards"):
        plots.atlas(population, by="ward")


def test_an_empty_zone_a_negative_mean_or_no_interval_gets_no_verdict():
    survey, tables = random_world(0)
    tables = {name: each.mul([0, 1, 1, 1, 1, 1], axis=0) for name, each in tables.items()}
    population = simcrime.synthesise(simcrime.Study(survey.assign(score=survey["victim"] - 2.5), tables))
    assert list(plots.atlas(population, "victim").table()["verdict"] == "not tested") == [True] + [False] * 5
    for atlas in (plots.atlas(population, "score"), plots.atlas(population, "victim", interval=None)):
        assert set(atlas.table()["verdict"]) == {"not tested"}
        assert "cannot be tested" in atlas.summary()["differences"]
        assert [view["name"] for view in content(atlas.html())["outcomes"][0]["views"]] == ["Estimated rate"]


def test_a_benchmark_reaches_only_its_own_outcome():
    survey, tables = random_world(0)
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": [0.6], "se": [0]}, ["all"]), by="all")
    study = simcrime.Study(survey.assign(unsafe=survey["victim"]), tables, benchmarks={"victim": benchmark})
    population = simcrime.synthesise(study)
    for options in ({"benchmark": True}, {"best": True}):
        atlas = plots.atlas(population, **options)
        assert ["60.0%" in atlas.summary(name)["overall"] for name in ("victim", "unsafe")] == [True, False]
    with pytest.raises(simcrime.InputError, match="for one outcome"):
        plots.atlas(population, benchmark=benchmark)


def test_an_atlas_will_not_replace_another_kind_of_file(tmp_path):
    with pytest.raises(simcrime.InputError, match=r"ends in \.html"):
        plots.atlas(simcrime.synthesise(random_study(0))).save(tmp_path / "survey.csv")


def test_the_command_writes_an_atlas_that_agrees_with_its_estimates(town_folder, tmp_path, monkeypatch):
    monkeypatch.setattr("simcrime.runs.resumable.ROWS_AT_ONCE", 5000)  # several batches
    command = ["run", str(town_folder), "--out", str(tmp_path / "run"), "--atlas", "--context"]
    assert cli.main(command) == 0
    estimates = pd.read_csv(tmp_path / "run/estimates.csv").query("outcome == 'theft'")
    *_, theft = outcomes = content((tmp_path / "run/atlas.html").read_text())["outcomes"]
    assert len(outcomes) == 6
    for column in ("rate", "upper"):
        assert theft["layers"][0][column] == pytest.approx(estimates[column].to_numpy(), abs=0.0501)
    assert cli.main([*command, "--outcome", "victim"]) == 0
    (tmp_path / "run/atlas.html").unlink()
    assert simcrime.load_run(tmp_path / "run").study.words.people == "adults"


def test_a_sensitive_group_is_never_given_as_a_reason(by_hand):
    words = replace(by_hand.study.words, sensitive=["Tenure"])
    atlas = plots.atlas(simcrime.synthesise(by_hand.study.replace(words=words)), area_sd=0.1)
    assert atlas.table()["why"]["Quay"].endswith("puts the estimate above the average. No one group is singled out.")
    assert content(atlas.html())["outcomes"][0]["profile"]["groups"] == ["Sex is “f”", "Sex is “m”"]


def test_ethnic_mix_comes_only_after_another_reason_though_not_declared_sensitive():
    """Group b adds 0.3 to a risk of 0.1, and renting adds 0.1. Quay has more of both, by 30 points."""
    survey = pd.DataFrame({"tenure": ["rents", "owns"] * 2000, "ethnicity": ["a", "a", "b", "b"] * 1000})
    tenths = 1 + (survey["tenure"] == "rents") + 3 * (survey["ethnicity"] == "b")
    survey["victim"] = (np.arange(4000) // 4 % 10 < tenths).astype(int)
    tables = {
        "tenure": table(["rents", "owns"], [80, 20], [20, 80]),
        "ethnicity": table(["b", "a"], [80, 20], [20, 80]),
    }
    population = simcrime.synthesise(simcrime.Study(survey, tables))
    assert plots.atlas(population, "victim", area_sd=0.1).table()["why"]["z0"] == (
        "The estimate is above the average partly because the zone has a larger share of people whose tenure is "
        "“rents” (80%, against 50% overall). More of the gap goes with its residents' mix by ethnicity."
    )


def test_a_verdict_that_seems_at_odds_with_the_range_is_explained_beside_it(town_population):
    atlas = plots.atlas(town_population, "unsafe", by="zone", context=True, area_sd=0.1, area_correlation=0.9)
    zones, average = atlas.table(), content(atlas.html())["outcomes"][0]["average"]
    holds_average = (100 * zones["lower"]).round(1).le(average) & (100 * zones["upper"]).round(1).ge(average)
    is_at_odds = holds_average & (zones["verdict"] != "unclear")
    assert 0 < is_at_odds.sum() < len(zones)
    assert zones["gap"].str.contains("still takes in the average").equals(is_at_odds)


@pytest.mark.parametrize("options", [{"context": True}, {"where": {"living": "couple"}}])
def test_the_chances_and_profiles_are_those_of_compare_and_profile(town_population, options):
    data = content(plots.atlas(town_population, "victim", **options).html())
    (shown,), arguments = data["outcomes"], options | {"held_out": True}
    zones = simcrime.compare(town_population, "victim", top=5, **arguments)
    for pieces, zone in zip(shown["layers"][0]["rank"], zones.itertuples(), strict=True):
        said = "".join(data["pieces"][piece] for piece in pieces)
        top, places, chance, _, first, *last = map(int, re.findall(r"\d+", said))
        assert (top, places, first, [first, *last][-1]) == (5, len(zones), zone.rank_lower, zone.rank_upper)
        assert chance == pytest.approx(100 * zone.chance_top, abs=1)
    tenure = simcrime.profile(town_population, "victim", "tenure", "ward", **arguments).xs("Rented", level=1)
    of_renters = np.array(shown["profile"]["shares"])[:, shown["profile"]["groups"].index("Rent their home")]
    assert of_renters == pytest.approx(100 * tenure[["share", "lower", "upper", "residents"]].to_numpy(), abs=0.501)


def test_a_households_outcome_is_not_profiled_by_age_or_sex(town_population):
    (shown,) = content(plots.atlas(town_population, "burglary").html())["outcomes"]
    assert shown["profile"]["groups"] == ["Own their home", "Rent their home"]
    assert shown["profile"]["headings"][1] == "Share of all households"


def test_postcodes_follow_a_selection_and_fall_back_to_larger_areas(monkeypatch):
    survey, tables = random_world(0)
    areas = pd.DataFrame({"ward": list("AABBCC")}, tables["t0"].index)
    postcodes = {"AB1 1AA": "z0", "AB1 1AB": "z5", "AB1 1AD": "z2", "AB2 1AA": "z4"}
    study = simcrime.Study(survey, tables, areas=areas).replace(postcodes=postcodes)
    part = layers.Geography(study.select(zones=["z0", "z1", "z2"])).postcodes
    assert part["districts"] == {"AB1": [[-1, -1, "1AB"], [0, -1, "1AA"], [2, -1, "1AD"]], "AB2": []}
    monkeypatch.setattr(layers, "MOST_PLACES", 3)
    assert layers.Geography(study).postcodes["districts"]["AB2"] == [[2, -1, "1AA"]]
    monkeypatch.setattr(layers, "MOST_POSTCODES", 3)
    assert "4 postcodes are too many" in (geography := layers.Geography(study)).notice and not geography.postcodes


def test_a_postcode_whose_area_lies_in_two_wards_is_missing_and_not_outside():
    survey, tables = random_world(0)
    areas = pd.DataFrame({"ward": list("AAABBB"), "msoa": ["M1", "M1", "M2", "M2", "M3", "M3"]}, tables["t0"].index)
    lookup = pd.DataFrame({"postcode": ["AB1 1AA", "AB1 1AB", "AB2 1AA"], "msoa": ["M3", "M2", "M2"]})
    geography = layers.Geography(simcrime.Study(survey, tables, areas=areas, postcodes=lookup))
    assert geography.postcodes == {"layer": 1, "districts": {"AB1": [[1, -1, "1AA"]]}, "hasOutside": False}


def test_a_subgroups_profile_does_not_call_its_people_everyone(town_population):
    (shown,) = content(plots.atlas(town_population, "victim", where={"sex": "Female"}).html())["outcomes"]
    assert shown["profile"]["headings"] == [
        "Share of those counted (likely range)",
        "Share of all adults who are women",
    ]


def test_part_of_a_study_is_not_called_by_the_name_of_the_whole():
    survey, tables = random_world(0)
    areas = pd.DataFrame({"ward": ["Quay"] * 3 + ["Moor"] * 3}, tables["t0"].index)
    study = simcrime.Study(survey, tables, areas=areas, title="Port")
    atlas = plots.atlas(simcrime.synthesise(study.select(zones=study.zones[:4])), "victim")
    assert "in the chosen part of Port," in atlas.summary()["whom"]
    assert atlas.table()["caution"].str.contains("only 1 of its 3 zones").to_dict() == {"Moor": True, "Quay": False}
    assert "in Moor," in plots.atlas(simcrime.synthesise(study.select(zones=study.zones[3:]))).summary()["whom"]


def test_a_scenarios_people_are_not_passed_off_as_the_censuss(by_hand):
    grown = simcrime.Scenario([{"grow": 2}], "Boom").apply(by_hand.study)
    briefing = plots.atlas(simcrime.synthesise(grown), area_sd=0.1).briefing("Quay")
    assert "the 2021 Census, as changed by the what-if “Boom”" in briefing.paragraph


@pytest.mark.parametrize(
    "label, later",
    [
        ("the 2024 residents' survey", "2024"),
        ("a survey of 2000 residents", "an unknown date"),
        ("", "an unknown date"),
    ],
)
def test_an_outcomes_date_has_that_of_its_benchmark(label, later):
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": [0.6], "se": [0]}, ["all"]), by="all", label=label)
    population = simcrime.synthesise(simcrime.Study(*random_world(0), words={"survey": "a survey of 2013-14"}))
    (shown,) = content(plots.atlas(population, "victim", benchmark=benchmark).html())["outcomes"]
    assert shown["dates"] == f"2013-14, updated with rates of {later}"


def test_a_briefing_gives_a_wards_figures_however_its_name_is_typed(by_hand):
    atlas = plots.atlas(by_hand, area_sd=0.1)
    briefing = atlas.briefing(" quay WARD")
    assert briefing.place == "Quay"
    assert briefing.paragraph.startswith(
        "In Quay, a model puts “Was a victim” at 34.0% of adults, and probably between"
    )
    assert "10.5 percentage points above the average for Port (23.5%)" in briefing.paragraph
    # Of Quay's 34 victims, 80 renters at a risk of 0.4 are 32.
    assert re.search(r"<th>Rent</th>\s*<td>94%.*?<td>80%</td>", briefing.html())
    assert "<script" not in briefing.html()
    with pytest.raises(simcrime.InputError, match=r"no ward 'Quai'.*Did you mean 'Quay'"):
        atlas.briefing("Quai")


def test_a_subgroup_is_named_wherever_its_figures_are(town_population):
    women = {"sex": "Female"}
    (shown,) = content(plots.atlas(town_population, "unsafe", where=women).html())["outcomes"]
    assert (shown["label"], shown["after"]) == (
        "Feels unsafe alone after dark, among adults who are women",
        "of such adults",
    )
    rates = simcrime.estimate(town_population, "unsafe", where=women, interval=None)
    assert "Estimated for adults who are women" in plots.choropleth(rates, town_population).alt


def test_a_poor_fit_is_said_on_the_page():
    survey = pd.DataFrame({"sex": ["f", "m"] * 20, "age": ["young", "old"] * 20, "victim": [0, 1, 1, 0] * 10})
    tables = {"sex": table(["f", "m"], [50, 50]), "age": table(["young", "old"], [70, 30])}
    population = simcrime.synthesise(simcrime.Study(survey, tables), adjust="none")  # 20 are wrong in one of the two
    assert "puts 10% of residents in a wrong category" in plots.atlas(population).html()
    assert "fits the census poorly" not in plots.atlas(simcrime.synthesise(random_study(0))).html()
