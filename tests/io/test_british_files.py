"""Ordinary British downloads load with no settings. The files are made up, in their publishers' layouts."""

import numpy as np
import pandas as pd
import pytest
from worlds import heard

import simcrime


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, **options):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        with heard() as messages:
            table = simcrime.read_table(tmp_path / "table.csv", **options)
        assert not messages
        return table

    return read_lines


SCOTTISH = {  # each column, with the usual count in an output area, or the columns that it adds up
    "health": {"All people": slice(1, 6), "Very good": 55, "Good": 36, "Fair": 15, "Bad": 5, "Very bad": 2},
    "tenure": {
        "All occupied households": slice(1, 10),
        "Owned: Total": slice(2, 5),
        "Owned: Owned outright": 18,
        "Owned: With a loan": 16,
        "Owned: Shared": 0.3,
        "Social Rented": 12,
        "Private rented: Total": slice(7, 9),
        "Private rented: Landlord": 6,
        "Private rented: Other": 0.4,
        "Lives Rent Free": 0.7,
    },
    "care": {
        "All people aged 3 and over": slice(1, 7),
        "No": 100,
        "All unpaid carers": slice(3, 7),
        "Yes, 1 to 19 hours a week": 7,
        "Yes, 20 to 34 hours a week": 1.5,
        "Yes, 35 to 49 hours a week": 1.2,
        "Yes, 50 or more hours a week": 3,
    },
    "age": {"All people": slice(1, 92), "Under 1": 1, **{str(age): 1.3 for age in range(1, 90)}, "90 and over": 1},
    "language": {"All people aged 3 and over": slice(1, 5), "English": 110, "Scots": 0.3, "Gaelic": 0.001, "Other": 5},
}


def scottish(topic, zones, seed=0):
    """Return a table's lines and its finest counts. Every count is blurred by itself, and a 0 is a dash."""
    rng, columns = np.random.default_rng(seed), SCOTTISH[topic]
    finest = [name for name, usual in columns.items() if not isinstance(usual, slice)]
    true = pd.DataFrame({name: rng.poisson(columns[name] * rng.gamma(3, 1 / 3, zones)) for name in finest})
    for name in [name for name in columns if name not in finest]:
        true[name] = true[[part for part in list(columns)[columns[name]] if part in finest]].sum(axis=1)
    true = true[list(columns)].set_axis([f"S0099{zone:04}" for zone in range(zones)])
    noise = np.rint(rng.laplace(0, 1.3, true.shape)).clip(-9, 9).astype(int)
    blurred = true + noise.clip(-true.to_numpy(), true.to_numpy())
    rows = blurred.astype(str).replace("0", "-").to_csv().splitlines()
    return rows, blurred[finest]


TITLES = ["Scotland's Census 2022 - made up", "Table UV000 - A topic", "All people"]
FOOTER = ["Crown copyright 2024", '"For more, see the website"', "Cells might not add up to their totals."]


@pytest.mark.parametrize("zones", [12, 3_000])
@pytest.mark.parametrize("is_titled", [True, False])
@pytest.mark.parametrize("topic", SCOTTISH)
def test_scotlands_blurred_tables_with_dashes(read, topic, is_titled, zones):
    rows, truth = scottish(topic, zones)
    found = read([*TITLES, *rows, *FOOTER] if is_titled else rows)
    assert found.to_dict("split") == truth.to_dict("split")


def test_scotlands_dashes_need_no_total(read):
    assert read([*TITLES, ",f,m", "S00990001,-,4", "S00990002,3,-"]).to_numpy().tolist() == [[0, 4], [3, 0]]


def test_dashes_that_withhold_small_counts_are_not_zeros_in_a_blurred_table(read):
    rows, _ = scottish("health", 3_000)
    withheld = [",".join("-" if cell in ("1", "2", "3") else cell for cell in row.split(",")) for row in rows]
    with pytest.raises(simcrime.InputError, match="`zero"):
        read(withheld)


def test_scotlands_table_builder(read):
    top = ["SuperWEB2(tm)", "", '"Scotland\'s Census 2022 - made up"', '"Counting: Households"', "", "Filters:"]
    top += ['"Default Summation","Households"', "", '"Counting","Council Area 2019","Heating","Count",']
    counts = {"Aton": [910, 12, 700, 690, 11, 199], "Beeton": [2400, 30, 2100, 2098, "-", 271]}
    names = ["All occupied households", "None", "Gas: Total", "Gas: Mains", "Gas: Other", "Oil"]
    rows = [f'"Households","{area}","{n}",{c}' for area in counts for n, c in zip(names, counts[area], strict=True)]
    found = read([*top, *rows, "", '"INFO","Data has been perturbed"', "", "(c) Copyright A Company 2018"])
    assert found.T.to_dict("list") == {"Aton": [12, 690, 11, 199], "Beeton": [30, 2098, 0, 271]}


STEPPED = [  # a district's code and name, or a small area's
    ("E06990001", "Norton", "", 90, 61),
    ("E01990001", "", "Norton 001A", 50, 21),
    ("E01990002", "", "Norton 001B", 40, 40),
    ("E06990002", "Islet", "", 33, 17),
    ("E01990003", "", "Islet 001A", 33, 17),
    ("E06990003", "Rock", "", 8, 9),
    ("E01990004", "", "Rock 001A", 8, 9),
]


@pytest.mark.parametrize(
    "headings, zone",
    [
        ("Area Codes,Area Names,", None),
        ("Area Codes,LA (2019 boundaries),LSOA", None),
        ("District,Small area", None),
        ("District,Small area", "Small area"),
        ("Area Names,", None),
        (",", None),
    ],
)
def test_the_onss_estimates_with_stepped_areas(read, headings, zone):
    first = 2 - headings.count(",")
    rows = [",".join(map(str, [*row[first:3], sum(row[3:]), *row[3:]])) for row in STEPPED]
    found = read(["Contents", "Table 1: made-up estimates", "", f"{headings},All Ages,0,1+", *rows], zone=zone)
    assert found.T.to_dict("list") == {row[2 * first]: list(row[3:]) for row in STEPPED if row[2]}


def test_a_higher_step_can_be_chosen(read):
    rows = [",".join(map(str, row[1:])) for row in STEPPED]
    assert read(["District,Small area,f,m", *rows], zone="District")["f"].to_dict() == {
        "Norton": 90,
        "Islet": 33,
        "Rock": 8,
    }


def test_an_area_with_none_under_it_is_kept_with_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text(",,f,m\nLand,,70,50\nLand,Aton,30,45\n,Beeton,40,5\nAbroad,,7,9\nTotal,,77,59\n")
    with pytest.warns(simcrime.SimCrimeWarning, match=r"higher level.*: 'Abroad'\."):
        assert list(simcrime.read_table(tmp_path / "t.csv").index) == ["Aton", "Beeton", "Abroad"]


def test_two_areas_of_one_name_under_different_steps_are_not_merged(read):
    rows = ["Norton,,90,61", ",Castle,50,21", ",Abbey,40,40", "Sutton,,40,30", ",Castle,33,17", ",Dale,7,13"]
    with pytest.raises(simcrime.InputError, match="listed twice: 'Castle'"):
        read(["District,Ward,f,m", *rows])


def test_a_column_of_remarks_is_no_step(read):
    rows = ["Norton,Castle,,50,21", "Norton,Abbey,revised,40,45", "Sutton,Dale,,7,13"]
    assert list(read(["District,Ward,Remark,f,m", *rows]).index) == ["Castle", "Abbey", "Dale"]


WELSH = {"Ynys": [5, 12, 30, 41], "Bryn": [9, 25, 77, 60], "Cwm": [14, 31, 52, 99]}


@pytest.mark.parametrize("has_totals", [True, False])
def test_statswales_with_stepped_areas_and_headings(read, has_totals):
    def counts(a, b, c, d):
        return f"{a},{b},{a + b},{c},{d},{c + d},{a + b + c + d}"

    top = [
        '"","","","All ages ","","","","","","All ages "',
        '"","","","Aged 0 to 15 ",".","Aged 0 to 15 ","Aged 16 and over ",".","Aged 16 and over ","."',
        '"","","","Aged 0 to 4 ","Aged 5 to 15 ",".","Aged 16 to 64 ","Aged 65 and over ",".","."',
    ]
    whole = f'"Realm ","Land ","",{counts(*np.sum(list(WELSH.values()), axis=0))}'
    stubs = ['"","Land "' if has_totals else '"Realm ","Land "', '"",""', '"",""']
    rows = [f'{stub},"{area} ",{counts(*WELSH[area])}' for stub, area in zip(stubs, WELSH, strict=True)]
    found = read([*top, *[whole] * has_totals, *rows, ""])
    assert found.T.to_dict("list") == WELSH
    assert list(found) == ["Aged 0 to 4", "Aged 5 to 15", "Aged 16 to 64", "Aged 65 and over"]


def statswales(is_extended, years=(2024,), tenures=slice(None)):
    """Return a download from the newer site: a row a count, with the count first."""
    areas = {"Wales": ("W92000004", np.sum(list(WELSH.values()), axis=0))}
    areas |= {area: (f"W0699000{place}", counts) for place, (area, counts) in enumerate(WELSH.items())}
    rows = []
    for year in years:
        for area, (code, (a, b, c, d)) in areas.items():
            cells = {"Total social housing": a + b, "All tenures ": a + b + c + d, "Let ": d, "Owned ": c}
            cells |= {"Association ": b, "Council ": a}
            for place, (tenure, count) in list(enumerate(cells.items()))[tenures]:
                row = {"Data values": count, "Data values_sort": count}
                for name, label, reference, sort in [
                    ("Data description", "Dwellings (number)", 1, 1),
                    ("Area", area, code, len(area)),
                    ("Period", f"31/03/{year}", f"31/03/{year}", 1_700_000_000_000 + year),
                    ("Tenure", tenure, 11 - place, ""),
                ]:
                    row |= {name: label, f"{name}_reference": reference, f"{name}_sort": sort, f"{name}_hierarchy": ""}
                row["Notes"] = "Provisional" * (place % 2)
                rows.append({name: cell for name, cell in row.items() if is_extended or "_" not in name})
    return pd.DataFrame(rows).to_csv(index=False).splitlines()


@pytest.mark.parametrize("is_extended", [True, False])
def test_statswales_with_a_row_a_count(read, is_extended):
    finest = [counts[::-1] for counts in WELSH.values()]
    assert read(statswales(is_extended)).to_numpy().tolist() == finest
    assert read(statswales(is_extended, tenures=slice(3, 4))).to_numpy().tolist() == [[30], [77], [52]]
    with pytest.raises(simcrime.InputError, match=r"several dates.*keep"):
        read(statswales(is_extended, years=(2023, 2024)))
    found = read(statswales(is_extended, years=(2023, 2024)), keep={"Period": "31/03/2024"})
    assert (list(found), found.to_numpy().tolist()) == (["Let", "Owned", "Association", "Council"], finest)


def test_statswales_with_wales_and_only_some_councils(read):
    rows = [
        f"{count},{area},{age}"
        for area, counts in {"Wales": [900, 1600], **WELSH}.items()
        for age, count in zip(("young", "old"), counts, strict=False)
    ]
    assert read(["Data values,Area,Age", *rows]).T.to_dict("list") == {area: each[:2] for area, each in WELSH.items()}


def test_statswaless_older_api(read):
    areas = {"Wales": ("554", "W92000004", [14, 37]), "Ynys": ("501", "W06990001", [5, 12])}
    areas["Bryn"] = ("502", "W06990002", [9, 25])
    rows = [
        f"{count},{own},{area},{code},{age},{name},2023,{own}{age:013},"
        for area, (own, code, counts) in areas.items()
        for age, (name, count) in enumerate(zip(["Young", "Old"], counts, strict=True))
    ]
    top = "Data,Area_Code,Area_ItemName_ENG,Area_AltCode1,Age_Code,Age_ItemName_ENG,Year_Code,RowKey,PartitionKey"
    assert read([top, *rows]).to_dict("index") == {
        "W06990001": {"Young": 5, "Old": 12},
        "W06990002": {"Young": 9, "Old": 25},
    }


def test_the_onss_estimates_with_initials_for_country_and_sex(read):
    areas = {"E06990001,Aton,E": [40, 52, 47, 61], "W06990001,Bryn,W": [18, 33, 25, 29]}
    cells = ["F,0", "F,1", "M,0", "M,1"]
    rows = [f"{area},{cell},{count}" for area in areas for cell, count in zip(cells, areas[area], strict=True)]
    found = read(["ladcode23,laname23,country,sex,age,population_2022", *rows])
    assert (list(found), found.to_numpy().tolist()) == (["F; 0", "F; 1", "M; 0", "M; 1"], list(areas.values()))


@pytest.mark.parametrize(
    "text, words",
    [
        ("Town,Parish,f,m / Aton,,800,900 / ,Bexby,50,70 / ,Caxby,40,95", "hold 800 in one column.* 90"),
        ("Area,f,m / North,700,650 / Aton,300,450 / Beeton,400,200 / Ceeton,90,800 / Deeton,510,77", "'North' looks"),
    ],
)
def test_a_doubt_about_a_larger_area_is_warned_of(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text.replace(" / ", "\n"))
    with pytest.warns(simcrime.SimCrimeWarning, match=words):
        simcrime.read_table(tmp_path / "t.csv")
