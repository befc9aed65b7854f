"""Real places of 2021, from data that are not in the repository. They share a file, and so their slow conversions."""

import shutil

import numpy as np
import pandas as pd
import pytest
from crime_scores import rank_correlations
from worlds import error_at_every_level, overall

import simcrime
from compendium import police
from simcrime.cli import main
from simcrime.datasets import downloads, list_places, write_example
from simcrime.datasets.downloads import r_table
from simcrime.datasets.real_places import YEARS, find_place
from simcrime.estimation.frames import over_zones_of

AREAS = ["ward", "neighbourhood", "msoa", "district", "force", "deprivation", "rurality"]
SOME_ZONES = ["E01011264", "E01011294", "E01011678"]  # a suburb, one with a prison, and one with student halls
# Each category, in the words of the census's own list of its columns.
IN_THE_CENSUS = {
    "sex": {"male": ["Male"], "female": ["Female"]},
    "married": {
        "married": ["Married or in a registered civil partnership"],
        "not married": [
            "Never married and never registered a civil partnership",
            "Separated, but still legally married or still legally in a civil partnership",
            "Divorced or civil partnership dissolved",
            "Widowed or surviving civil partnership partner",
        ],
    },
    "tenure": {
        "outright": ["Owned: Owns outright"],
        "mortgage": ["Owned: Owns with a mortgage or loan", "Shared ownership"],
        "rented": ["Social rented", "Private rented", "Lives rent free"],
    },
    "work": {
        "working": ["Total: All usual residents aged 16 years and over in employment the week before the census"],
        "not working": [
            "Total: All usual residents aged 16 years and over not in employment the week before the census"
        ],
    },
    "quals": {
        "no quals": ["No qualifications"],
        "gcse": ["Level 1 and entry level qualifications", "Level 2 qualifications"],
        "a level": ["Apprenticeship", "Level 3 qualifications"],
        "degree": ["Level 4 qualifications and above"],
        "other": ["Other qualifications"],
    },
}


@pytest.fixture(scope="module")
def built(mirror, tmp_path_factory):
    folders = {}

    def build(name):
        if name not in folders:
            folders[name] = write_example(name, tmp_path_factory.mktemp("place"), year=2021)
        return folders[name]

    return build


@pytest.fixture(scope="module")
def leeds(built):
    return simcrime.load_study(built("Leeds"))


@pytest.fixture(scope="module")
def raw_cell(mirror):
    """Add up a zone's output areas, in the raw column that has a label."""
    columns = pd.read_csv(next(mirror.glob("alexsingleton/*/*/Table_Metadata.csv")))
    lookup = pd.read_csv(next(mirror.glob("alexsingleton/**/EW.csv")))
    files = {path.stem: pd.read_parquet(path) for path in mirror.glob("alexsingleton/**/ts*.parquet")}
    columns = columns[columns["new_names"].str[:5].isin(files)]

    def cell(zone, label):
        (code,) = columns.loc[columns["Variable_Name"] == label, "new_names"]
        rows = files[code[:5]]
        return rows.loc[rows["OA"].isin(lookup.loc[lookup["geography_code"] == zone, "OA"]), code].sum()

    return cell


@pytest.mark.parametrize(
    "name, zones, adults",
    [
        ("Leeds", 488, 658_486),
        ("Sheffield", 343, 456_262),
        ("Isles of Scilly", 1, 1730),
        ("West Yorkshire Police", 1404, 1_880_487),
    ],
)
def test_a_reference_place_has_its_zones_and_adults_and_fits_exactly(built, name, zones, adults):
    study = simcrime.load_study(built(name))
    fit = simcrime.evaluate(simcrime.synthesise(study)).summary
    assert fit[["zones", "exact_zones", "people", "tae"]].tolist() == [zones, zones, adults, 0]
    assert study.areas[AREAS].notna().all(axis=None)
    assert (study.boundaries.area > 0).all()
    assert not simcrime.check(study).warnings


def test_england_and_wales_has_its_zones_and_adults(mirror):
    zones = find_place("england & wales", 2021).rows.index
    adults = YEARS[2021].census(zones)["age"].drop(columns="Aged 15 years and under")
    assert (len(zones), adults.sum(axis=None)) == (35_672, 48_565_896)
    assert list_places(year=2021)["kind"].value_counts().to_dict() == {"district": 318, "force": 43, "country": 1}


def test_leeds_has_the_rates_of_a_separately_built_study(built, leeds):
    population = simcrime.synthesise(leeds.select(tables=leeds.zone_tables))  # it had only these
    zones, city = (100 * simcrime.estimate(population, "victim", by, interval=None)["rate"] for by in (None, "all"))
    assert [city.item(), zones.min(), zones.max()] == pytest.approx([17.85, 12.3, 27.0], abs=0.1)
    assert (len(leeds.survey), leeds.areas["ward"].nunique()) == (8780, 33)
    scores = pd.read_csv(built("Leeds") / "validation" / "scores.csv", index_col=0)
    ranks = rank_correlations(population, scores, "victim")
    assert ranks.loc["crime score"].iloc[:3].tolist() == pytest.approx([0.53, 0.72, 0.84], abs=0.01)
    assert len(ranks) == 9
    assert "income score alone beats the estimates on: crime score, violence with injury" in police.verdict(ranks)


@pytest.mark.parametrize("zone", SOME_ZONES)
def test_cells_agree_with_the_raw_output_areas_by_label(leeds, raw_cell, zone):
    for table, categories in IN_THE_CENSUS.items():
        raw = {name: sum(raw_cell(zone, label) for label in parts) for name, parts in categories.items()}
        assert leeds.tables[table].loc[zone].to_dict() == raw, table
    communal, others = (raw_cell(zone, f"Lives in a {home}") for home in ("communal establishment", "household"))
    assert leeds.areas.loc[zone, "communal_share"] == pytest.approx(communal / (communal + others), abs=0.0005)
    assert leeds.areas.loc[zone, "communal"] == (zone != "E01011264")


@pytest.mark.parametrize("zone", SOME_ZONES)
def test_age_and_ethnic_group_agree_with_the_raw_rows_by_label(leeds, zone):
    ages = r_table("census21_pop.rda").query("lsoa21_code == @zone")
    youngest = ages["age_group"].str.extract(r"(\d+)")[0].astype(int)
    bands = pd.cut(youngest, [15, 24, 34, 64, 99], labels=["16-24", "25-34", "35-64", "65+"])
    assert leeds.tables["age"].loc[zone].to_dict() == ages.groupby(bands)["usual_residents"].sum().to_dict()
    groups = r_table("ethnicity21_lsoa21.rda").query("lsoa21_code == @zone")
    first_word = groups["ethnic_group"].str.extract(r"(\w+)")[0].str.lower()
    assert leeds.tables["ethnic"].loc[zone].to_dict() == dict(zip(first_word, groups["n"], strict=True))


def test_ages_add_up_to_the_separately_published_table_for_msoas(leeds, mirror):
    years = pd.read_csv(next(mirror.glob("lrowleyabel/**/msoa_age_*.csv")), index_col="msoa21cd").filter(like="Aged")
    ours = leeds.tables["age"].groupby(leeds.areas["msoa"]).sum()
    theirs = np.add.reduceat(years.loc[ours.index].to_numpy(), [16, 25, 35, 65], axis=1)
    assert ours.shape == (107, 4)
    assert abs(ours - theirs).max(axis=None) < 40  # each table is perturbed on its own


def test_the_seven_bands_of_age_are_the_published_years_and_change_no_zones_total(built, leeds, mirror):
    years = pd.read_csv(next(mirror.glob("lrowleyabel/**/msoa_age_*.csv")), index_col="msoa21cd").filter(like="Aged")
    bands = leeds.tables["age_band"]
    assert (bands == np.add.reduceat(years.loc[bands.index].to_numpy(), [16, 25, 35, 45, 55, 65, 75], axis=1)).all(
        axis=None
    )
    population = simcrime.synthesise(leeds)
    assert population.tabulate("age").equals(leeds.tables["age"])
    assert abs(population.tabulate("age_band", by="msoa") - bands).max(axis=None) < 20
    assert 100 * overall(population) == pytest.approx(17.85, abs=0.1)
    in_nation = np.add.reduceat(years.sum().to_numpy(), [16, 25, 35, 45, 55, 65, 75])
    assert leeds.wider.tables["age_band"].sum().tolist() == pytest.approx(in_nation.tolist(), rel=0.001)


def test_tenure_by_msoa_and_qualifications_by_ward_fit_exactly_and_beat_pro_rata(leeds):
    real, levels = simcrime.adjust_tables(leeds).study.zone_tables, {"tenure": "msoa", "quals": "ward"}
    tables = real | {name: real[name].groupby(leeds.areas[level]).sum() for name, level in levels.items()}
    population = simcrime.synthesise(simcrime.Study(leeds.survey, tables, areas=leeds.areas, levels=levels))
    assert error_at_every_level(population) == 0
    of_msoa = real["tenure"].groupby(leeds.areas["msoa"]).transform("sum")
    pro_rata = of_msoa.mul(leeds.sizes / of_msoa.sum(axis=1), axis=0)
    ours, theirs = (abs(each - real["tenure"]).sum(axis=None) for each in (population.tabulate("tenure"), pro_rata))
    assert ours < 0.85 * theirs


def test_each_recode_takes_the_answers_that_the_codebook_names(built, leeds):
    book = pd.read_csv(built("Leeds") / "codebook.csv", dtype=str, keep_default_na=False)
    meaning = book.set_index(["variable", "code"])["meaning"]

    def answers(column, label, source):
        codes = leeds.survey.loc[leeds.survey[column] == label, source].unique()
        return {meaning[source, str(int(code))] for code in codes}

    assert answers("age", "35-64", "agegrp7") == {"35-44", "45-54", "55-64"}
    assert answers("married", "married", "livharm1") == {"Married/Civil Partnered"}
    assert answers("work", "working", "work2") == {"Yes"}
    assert answers("quals", "no quals", "educat3") == {"None"}
    assert answers("unsafe", 1, "walkdark") == {"A bit unsafe", "Very unsafe"}
    assert answers("worried_burglary", 1, "wburgl") == {"Very worried", "Fairly worried"}
    assert answers("rurality", "rural", "rural2") == {"Rural"}
    assert set(book.astype({"respondents": int}).groupby("variable")["respondents"].sum()) == {8843}
    assert leeds.survey["deprivation"].notna().all()


def test_a_welsh_force_has_every_area_and_merges_no_wards_of_one_name(built):
    folder = built("South Wales Police")
    areas = simcrime.load_study(folder).areas
    assert areas[AREAS].notna().all(axis=None)
    assert areas["ward"].nunique() == areas["ward_code"].nunique()
    assert {"Caerau (Bridgend)", "Caerau (Cardiff)", "Cathays"} <= set(areas["ward"])
    poorest_fifth = (areas["deprivation"] == 1).groupby(areas["district"]).mean()
    assert poorest_fifth["Merthyr Tydfil"] > 0.2 > poorest_fifth["Vale of Glamorgan"]
    assert "Welsh Index" in police.title(folder)


def test_the_zone_that_the_lookup_misplaces_is_where_the_published_population_has_it(built):
    """The ONS's first results, as the BBC gave them on 29 June 2022: 425,700 people."""
    folder = built("West Northamptonshire")
    assert round(pd.read_csv(folder / "census" / "TS008.csv", index_col=0).sum(axis=None), -2) == 425_700
    assert simcrime.load_study(folder).boundaries["E01027305"].area > 0
    assert "E01027305" not in find_place("Cherwell", 2021).rows.index


def test_a_district_fetches_only_its_own_boundaries(built, tmp_path, monkeypatch):
    built("Leeds")
    fetched, download = [], downloads.download
    monkeypatch.setattr(downloads, "download", lambda path, digest: fetched.append(path) or download(path, digest))
    write_example("leeds-2021", tmp_path)
    assert [path.rsplit("/")[-1] for path in fetched if "boundaries" in path] == ["E08000035.geojson"]
    assert not [path for path in fetched if path.endswith(".rda")]


@pytest.mark.parametrize("year", YEARS)
def test_every_listed_name_and_code_finds_its_own_place(mirror, monkeypatch, year):
    lookup = YEARS[year].lookup()
    monkeypatch.setitem(vars(YEARS[year]), "lookup", lambda: lookup)
    for name, _, code in list_places(year=year).itertuples(index=False):
        assert find_place(name.upper(), year).name == find_place(code, year).name == name


def test_the_command_says_what_is_assumed_and_names_its_estimates(built, tmp_path, capsys):
    folder = str(built("Isles of Scilly"))
    assert main(["check", folder]) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ["counts households", "communal", "lockdown", "2013-14", "a quarter"])
    assert main(["run", folder, "--out", str(tmp_path), "--outcome", "victim", "--quiet"]) == 0
    row = pd.read_csv(tmp_path / "estimates.csv").iloc[0]
    assert (row["district"], row["force"]) == ("Isles of Scilly", "Devon and Cornwall Police")


def test_a_district_has_the_same_headline_rate_alone_or_in_its_force(built, leeds):
    force = simcrime.synthesise(simcrime.load_study(built("West Yorkshire Police")))
    options = simcrime.best_options(leeds, "victim") | {"interval": None}
    alone, together = (simcrime.estimate(each, "victim", **options) for each in (simcrime.synthesise(leeds), force))
    assert alone["rate"].tolist() == pytest.approx(together["rate"][alone.index].tolist(), abs=1e-9)
    assert "White adults" in alone.attrs["caveat"]

    white = options | {"where": {"ethnic": "white"}}
    white["benchmark"] = leeds.benchmarks["victim"].steps[0]  # before the nation's later level
    assert simcrime.estimate(force, "victim", "all", **white)["rate"].item() == pytest.approx(0.154, abs=0.003)
    rates = leeds.benchmarks["victim"].rates
    assert (len(rates), rates.loc["West Yorkshire Police", "rate"]) == (42, pytest.approx(0.154))
    white["benchmark"] = simcrime.Benchmark(rates.assign(se=0), by="force", where=white["where"])
    assert simcrime.estimate(force, "victim", "all", **white)["rate"].item() == pytest.approx(0.154, abs=1e-9)


def test_england_and_wales_meets_the_national_figures_and_forces_keep_their_differences(leeds):
    """The study's `wider` area is the whole country, in large zones."""
    nation = simcrime.synthesise(over_zones_of(leeds.wider, leeds).replace(benchmarks=leeds.benchmarks), "ipf")
    published = {"victim": 9.7, "violence": 1.3, "unsafe": 20.9, "antisocial": 8.24, "drugs": 22.8}
    for name, per_cent in published.items():
        found = simcrime.estimate(nation, name, "all", None, **simcrime.best_options(nation, name))
        assert 100 * found["rate"].item() == pytest.approx(per_cent, rel=0.05)
    forces, both = leeds.benchmarks["victim"].steps[0], True
    before, after = (
        simcrime.estimate(nation, "victim", "force", None, benchmark=each)["rate"] for each in (forces, both)
    )
    assert np.log(after / before).std() < 0.02 < 0.15 < np.log(after).std()


def test_the_onss_own_download_gives_the_rates_that_the_study_has(built, tmp_path):
    folder = shutil.copytree(built("Leeds"), tmp_path / "leeds")
    shutil.copyfile(downloads.fetch("Perceptions_Other_England and Wales_2024Q4.csv"), folder / "download.csv")
    with (folder / "study.toml").open("a") as settings:
        settings.write('[outcomes.again]\nfile = "download.csv"\nmeasure = "nasb7hi"\n')
    study = simcrime.load_study(folder)
    pd.testing.assert_frame_equal(study.outcomes["again"].rates, study.outcomes["antisocial"].rates)
    fit = simcrime.published_fit(study, "again")
    assert fit.loc[["everyone", "quals: no quals"], "published"].tolist() == pytest.approx([0.0824, 0.0858], abs=1e-4)
    assert len(fit) == 53 and fit["miss"].abs().max() < 2


def test_published_outcomes_are_the_same_once_saved_and_newer_rates_are_not_overruled_in_silence(leeds, tmp_path):
    simcrime.save_study(leeds, tmp_path / "saved")
    built, saved = map(simcrime.synthesise, (leeds, simcrime.load_study(tmp_path / "saved")))
    for name in ("drugs", "unsafe", "violence"):
        tables = [simcrime.estimate(each, name, **simcrime.best_options(leeds, name)) for each in (built, saved)]
        pd.testing.assert_frame_equal(*tables)
    newer = simcrime.Outcome(rates=pd.DataFrame({"rate": [0.2], "n": 30_000}))
    with pytest.warns(simcrime.SimCrimeWarning, match="far from the level of its own published rates"):
        simcrime.estimate(simcrime.synthesise(leeds.replace(outcomes={"victim": newer})), "victim", benchmark=True)


def test_leeds_is_fitted_and_proved_in_output_areas(mirror, tmp_path):
    assert main(["example", "Leeds", str(tmp_path / "oa"), "--year", "2021", "--zones", "OA"]) == 0
    assert not simcrime.check(tmp_path / "oa").warnings
    population = simcrime.synthesise(study := simcrime.load_study(tmp_path / "oa"))
    assert len(study.zones) == 2607 and population.diagnostics["optimal"].all()
    assert study.levels == {"age": "lsoa", "ethnic": "lsoa", "age_band": "msoa"}
    assert error_at_every_level(population) == 0
    ages = r_table("census21_pop.rda").query("age_group != 'Aged 15 years and under'")
    adults = population.sizes.groupby(study.areas["lsoa"]).sum()
    assert adults.to_dict() == ages.groupby("lsoa21_code")["usual_residents"].sum()[adults.index].to_dict()
    assert len(study.polygons) == 488
    assert overall(population, **simcrime.best_options(study, "victim")) == pytest.approx(0.108, abs=0.002)
    with pytest.raises(simcrime.InputError, match="--year 2021"):
        write_example("Leeds", tmp_path / "earlier", zones="oa")


@pytest.mark.parametrize(
    "name", ["Leeds + Sheffield", "leeds-and-sheffield", "Leeds, Sheffield", "Leeds with E08000019"]
)
def test_several_districts_are_one_place(mirror, name):
    place = find_place(name, 2021)
    assert (place.name, len(place.rows)) == ("Leeds and Sheffield", 488 + 343)


def test_districts_in_one_study_keep_their_own_figures(mirror, tmp_path):
    assert find_place("Brighton and Hove and Adur", 2021).rows["district"].nunique() == 2
    with pytest.raises(simcrime.InputError, match=r"Shefield: .*Did you mean 'Sheffield'"):
        find_place("Leeds + Shefield", 2021)
    rates = []
    for folder, names in {"both": ["Lincoln", "Cambridge"], "one": ["Lincoln"]}.items():
        population = simcrime.synthesise(simcrime.load_study(write_example(names, tmp_path / folder, year=2021)))
        rates.append(simcrime.estimate(population, "victim", "district", context=True, benchmark=True)["rate"])
    assert len(rates[0]) == 2 and rates[0]["Lincoln"] == pytest.approx(rates[1]["Lincoln"])
    earlier = simcrime.load_study(write_example(["Lincoln", "Cambridge"], tmp_path / "earlier")).areas
    assert {"Castle (Lincoln)", "Castle (Cambridge)"} <= set(earlier["ward"]) and earlier["district"].nunique() == 2
