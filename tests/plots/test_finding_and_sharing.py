"""What a resident does with an atlas: find their place, send a link, and print. These run in Chromium and Firefox."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from browsing import Firefox, opened, printed, search, soon, words_on
from playwright.sync_api import expect

import simcrime
from simcrime import plots

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")]
WARDS = ["St Anne's", "Pen-y-lan", "Ward End", "Park"]
SOURCE = "Bokeh.documents[0].get_model_by_name"
# All that a reader sees of the view, and where the map is to the nearest ten metres.
VIEW = f"""[
    ...[...document.querySelectorAll("select")].map(list => list.value),
    ...["panel", "map-title", "legend", "table-title", "table"].map(id => document.getElementById(id).innerText),
    document.getElementById("search").value,
    ...["start", "end"].map(end => Math.round({SOURCE}("plot").x_range[end] / 10)),
]"""


@pytest.fixture(scope="module")
def firefox():
    if not (shutil.which("firefox") and shutil.which("geckodriver")):
        pytest.skip("needs Firefox and geckodriver on the path")
    yield (page := Firefox())
    page.driver.quit()


@pytest.fixture(params=["chromium", "firefox"])
def page(request, port):
    """The port's atlas, in each browser."""
    if request.param == "chromium":
        with opened(request.getfixturevalue("browser"), port["path"]) as page:
            yield page
    else:
        afresh(page := request.getfixturevalue("firefox"), port["path"].as_uri())
        yield page


def afresh(page, address):
    page.goto("about:blank")
    page.goto(address)
    page.wait_for_selector("body[data-ready]")


@pytest.fixture(scope="module")
def port(town_study, tmp_path_factory):
    """The town, with made-up names and postcodes. PT1 1AB is in Pen-y-lan, though its zone is given to St Anne's."""
    zones = town_study.zones
    ward = np.arange(len(zones)) * len(WARDS) // len(zones)
    areas = town_study.areas.assign(ward=np.array(WARDS)[ward], ward_code=[f"W0{each}" for each in ward])
    areas["neighbourhood"] = [f"{WARDS[each]} {'North' if at % 2 else 'Side'}" for at, each in enumerate(ward)]
    lookup = [
        ("PT1 1AA", zones[0], "W00"),
        ("PT1 1AB", zones[1], "W01"),
        ("PT1 2AA", zones[-1], "W03"),
        ("PT1 2ZZ", "Elsewhere", "W99"),
        ("PT10 0AA", zones[-2], "W04"),
        ("PT2 1AA", "Elsewhere", "W99"),
    ]
    postcodes = pd.DataFrame(lookup, columns=["pcds", "zone", "osward"])
    same = {name: getattr(town_study, name) for name in ("boundaries", "context", "words")}
    outcomes = {name: town_study.outcomes[name] for name in ("victim", "unsafe")}
    given = {"areas": areas, "postcodes": postcodes, "outcomes": outcomes, "title": "Port", **same}
    population = simcrime.synthesise(simcrime.Study(town_study.survey, town_study.tables, **given))
    atlas = plots.atlas(population, context=True)
    atlas.save(path := tmp_path_factory.mktemp("port") / "atlas.html")
    return {"path": path, "atlas": atlas, "population": population, "zones": zones}


@pytest.fixture(scope="module")
def leeds(mirror, tmp_path_factory):
    folder = tmp_path_factory.mktemp("leeds")
    study = simcrime.load_study(simcrime.datasets.write_example("Leeds", folder / "study", year=2021))
    atlas = plots.atlas(population := simcrime.synthesise(study), best=True)
    atlas.save(path := folder / "atlas.html")
    return {"path": path, "atlas": atlas, "population": population}


def rate(place, outcome="victim", by=None):
    return 100 * simcrime.estimate(place["population"], outcome, by, context=True, interval=None)["rate"]


def test_a_postcode_however_typed_opens_its_zone_and_names_its_ward(page, port):
    zone = port["zones"][0]
    for typed in ["PT1 1AA", "pt11aa", " Pt1  1aa ", "PT1-1AA", "PT01 1AA", "PTI IAA", "2 Quay Road, Port PT1 1AA, UK"]:
        search(page, "Park")
        search(page, typed)
        assert (page.inner_text("#place"), page.inner_text("#postcode")) == (zone, "PT1 1AA is in this zone."), typed
    assert page.inner_text("#rate") == f"{rate(port)[zone]:.1f}%"
    assert f"St Anne's, is at {rate(port, by='ward')[WARDS[0]]:.1f}%" in page.inner_text("#its-ward")
    search(page, "pt1 1ab")
    assert "The postcode itself is in the ward of Pen-y-lan" in page.inner_text("#postcode")
    search(page, "PT1O OAA")
    assert page.inner_text("#place") == port["zones"][-2]
    assert "in another ward, which this atlas lacks" in page.inner_text("#postcode")


def test_part_of_a_postcode_opens_the_ward_that_has_most_of_it(page):
    some = "some of the postcodes in PT1. Others are in Park. Some are outside Port."
    parts = {"pt1": some, "Port 1": some, "PT1 1": "all the postcodes in PT1 1.", "pt11": "all the postcodes in PT1 1."}
    for typed, said in parts.items():
        search(page, typed)
        assert page.inner_text("#place") == WARDS[0] and said in page.inner_text("#postcode")
    search(page, "PT10")
    assert page.inner_text("#place") == "Park"
    search(page, "PT1 1A")
    assert "lacks its last letter" in page.inner_text("#no-match") and page.inner_text("#place") == "Park"


def test_changing_the_maps_areas_keeps_to_the_postcode(page, port):
    search(page, "PT1 1AA")
    for areas, name in {"Wards": WARDS[0], "Neighbourhoods": f"{WARDS[0]} Side", "Zones": port["zones"][0]}.items():
        page.select_option("#layer", label=areas)
        assert page.inner_text("#place") == name


def test_a_postcode_that_cannot_be_placed_says_why_and_opens_nothing(page):
    outside, missing = ["PT1 2ZZ", "PT2 5XY", "PT2", "M1 1AA"], ["PT1 1XY", "PT1 9", "PT3 1AA", "SW1A 1AA"]
    for typed in outside + missing:
        search(page, typed)
        assert page.inner_text("#no-match").startswith(
            f"{typed} is {'outside Port' if typed in outside else 'missing'}"
        )
        assert "place=" not in page.url


def test_a_name_is_found_with_its_kind_or_district_and_however_it_is_spelt(page):
    names = {f"{ward} ward": ward for ward in WARDS} | {f"{ward}, Port": ward for ward in WARDS}
    names |= {"Saint Anne's": WARDS[0], "penylan ward": WARDS[1], "st.annes": WARDS[0], "W02": WARDS[2]}
    for typed, name in (names | {"park neighbourhood north": "Park North"}).items():
        search(page, typed)
        assert page.inner_text("#place") == name and not page.inner_text("#notice"), typed


def test_a_street_or_a_slip_is_not_passed_off_as_a_match(page):
    search(page, "Park Road")
    assert "is called “Park Road”" in page.inner_text("#no-match") and "place=" not in page.url
    page.locator("#search").press("ArrowDown")
    page.locator("#search").press("Enter")
    assert page.inner_text("#place") == "Park"
    search(page, "Wand End")
    assert "Did you mean" in page.inner_text("#no-match") and page.inner_text("#place") == "Park"
    search(page, "Ward End Nroth")
    assert page.inner_text("#place") == "Ward End North" and "only has a similar name" in page.inner_text("#notice")
    search(page, "park neighbourhood")
    assert page.inner_text("#notice") == "“park neighbourhood” also matches Park Side."


def test_a_link_reload_back_and_forward_each_give_the_whole_view(page, port):
    def zoom_in_on_a_postcode():
        search(page, "PT1 1AB")
        page.click("#zoom-in")
        page.click("#rank summary")

    steps = [
        lambda: page.select_option("#outcome", label="Feels unsafe alone after dark"),
        lambda: search(page, "Ward End"),
        lambda: page.select_option("#view", label="Above or below average"),
        zoom_in_on_a_postcode,
        lambda: page.select_option("#listed", label="Zones"),
        lambda: page.click("#table thead th:nth-child(2) button"),
    ]
    views = [(page.url, page.evaluate(VIEW))]
    for step in steps:
        step()
        views.append((page.url, page.evaluate(VIEW)))
    assert page.inner_text("#rate") == f"{rate(port, 'unsafe')[port['zones'][1]]:.1f}%"
    assert len({str(view) for _, view in views}) == len(views)

    page.reload()
    page.wait_for_selector("body[data-ready]")
    assert page.evaluate(VIEW) == views[-1][1]
    for move, expected in [(page.go_back, views[-2::-1]), (page.go_forward, views[1:])]:
        for _, view in expected:
            move()
            soon(lambda view=view: page.evaluate(VIEW) == view)
    page.goto("about:blank")  # on coming back from another page, a browser restores its lists' choices
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    assert page.evaluate(VIEW) == views[-1][1]
    for address, view in views[2::2]:
        afresh(page, address)
        assert page.evaluate(VIEW) == view


def test_a_link_from_another_computer_can_be_pasted_and_says_what_the_atlas_lacks(page, port):
    search(page, "file:///elsewhere/atlas.html#outcome=unsafe&place=Park")
    assert page.inner_text("#rate") == f"{rate(port, 'unsafe', 'ward')['Park']:.1f}%"
    afresh(page, f"{port['path'].as_uri()}#outcome=arson&place=Park")
    assert "The link names “arson”, which this atlas lacks." in page.inner_text("#notice")
    afresh(page, f"{port['path'].as_uri()}#postcode=pt11aa")
    assert page.inner_text("#place") == port["zones"][0]


def test_in_print_the_map_is_above_its_coloured_legend_and_every_section_is_open(page):
    search(page, "Park")
    before, sheets = page.evaluate(VIEW), printed(page)
    (picture,) = sheets[0].images
    assert len(picture.image.convert("RGB").getcolors(10**6)) > 50
    words = " ".join(line for sheet in sheets for line in words_on(sheet))
    assert "Its chance of being the highest" in words and "Share of victims" in words and "Copy a link" not in words

    # Find the foot of the picture and the head of the legend, in points from the foot of the sheet.
    heights, fills = {}, set()

    def see_drawing(operator, operands, matrix, _):
        if operator == b"Do":
            heights["map"] = matrix[5] + min(matrix[3], 0)
        if operator == b"rg":
            fills.add("#" + "".join(f"{round(255 * part):02x}" for part in operands))

    def see_text(text, matrix, of_text, *_):
        if "in brackets" in text:
            heights["legend"] = matrix[5] + matrix[3] * of_text[5]

    sheets[0].extract_text(visitor_operand_before=see_drawing, visitor_text=see_text)
    assert heights["map"] > heights["legend"] + 5
    assert (
        set(page.evaluate("[...document.querySelectorAll('.swatch')].map(s => s.outerHTML.match(/#\\w+/)[0])")) <= fills
    )
    soon(lambda: page.evaluate(VIEW) == before)


def test_a_briefing_prints_on_one_sheet(page, port, tmp_path):
    port["atlas"].briefing("park").save(path := tmp_path / "briefing.html")
    page.goto(path.as_uri())
    (sheet,) = printed(page)
    assert words_on(sheet)[0] == "Park: a briefing"


@pytest.mark.parametrize("width", [1280, 390])
def test_a_row_of_the_table_brings_its_name_and_rate_into_view_and_nothing_is_cut(browser, leeds, width):
    with opened(browser, leeds["path"], width) as page:
        page.select_option("#view", label="Above or below average")
        page.locator("#table tbody button").last.click()
        page.click("#outcomes summary")
        page.locator("#table tbody button").nth(20).click()
        for part in ("#place", "#rate"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        for areas in ("Wards", "Neighbourhoods", "Zones"):
            page.select_option("#listed", label=areas)
            assert page.eval_on_selector(".scroll", "box => box.scrollWidth <= box.clientWidth")
        room_to_spare = """list => {
            const pen = document.createElement("canvas").getContext("2d");
            pen.font = getComputedStyle(list).font;
            return list.clientWidth - pen.measureText(list.value).width;
        }"""
        assert page.eval_on_selector("#view", room_to_spare) > 24  # for the arrow


def test_every_ward_of_leeds_and_a_postcode_of_each_are_found(page, leeds, mirror):
    """The postcodes' zones are read straight from the source."""
    (source,) = mirror.glob("open-innovations/*/*/lookup/LS.json")
    listed = {
        f"{start} {end}": row[2] for start, ends in json.loads(source.read_text()).items() for end, row in ends.items()
    }
    wards = leeds["population"].study.areas["ward"]
    of_wards = {wards[zone]: postcode for postcode, zone in listed.items() if zone in wards}
    afresh(page, leeds["path"].as_uri())
    assert wards.nunique() == 33
    for typed, ward in (
        {f"{ward} ward": ward for ward in wards} | {"Headingley ward": "Headingley & Hyde Park"}
    ).items():
        search(page, typed)
        assert (page.inner_text("#place"), page.inner_text("#kind")[:4]) == (ward, "Ward")
    for ward, postcode in of_wards.items():
        search(page, postcode)
        assert listed[postcode] in page.inner_text("#kind") and f"{ward} (ward)" in page.inner_text("#kind")
    search(page, "LS6 3AA")
    soon(lambda: {"Kirkstall", "Burley", "Headingley"} <= set(page.evaluate(f"[...{SOURCE}('labels').data.text]")))
    assert page.evaluate(f"{SOURCE}('zones').data.xs.length") == 488


def test_headingleys_rate_is_the_same_in_the_atlas_its_download_and_an_export(browser, leeds, tmp_path):
    population, study = leeds["population"], leeds["population"].study
    wards = simcrime.estimate(population, "victim", "ward", **simcrime.best_options(study, "victim"))
    simcrime.export(wards, tmp_path / "wards.csv", study)
    exported = (100 * pd.read_csv(tmp_path / "wards.csv", index_col="ward")[["rate", "lower", "upper"]]).round(1)
    assert leeds["path"].stat().st_size < 6e6
    with opened(browser, leeds["path"]) as page:
        search(page, "Headingley")
        expect(page.locator("#place")).to_have_text(ward := "Headingley & Hyde Park")
        rate, lower, upper = exported.loc[ward]
        expect(page.locator("#rate")).to_have_text(f"{rate}%")
        expect(page.locator("#range")).to_have_text(f"Likely range: {lower}% to {upper}%")
        expect(page.locator("#why")).to_contain_text("larger share of adults aged 16 to 24")
        expect(page.locator("#outcomes")).to_contain_text("2013-14, updated with rates of 2022-23")
        with page.expect_download() as download:
            page.click("#download")
        table = pd.read_csv(download.value.path(), index_col=0)
        assert table[["Estimate", "Low", "High"]].to_numpy().tolist() == exported.loc[table.index].to_numpy().tolist()
        assert len(table) == page.evaluate(f"{SOURCE}('places').data.xs.length") == 33
        page.select_option("#layer", label="Zones")
        assert page.evaluate(f"{SOURCE}('places').data.xs.length") == 488
        page.select_option("#view", label="Above or below average")
        expect(page.locator("#legend")).to_contain_text("not clearly different")
        assert table.loc[ward, "Code"].startswith("E05") and "2013-14" in table.loc[ward, "Source"]
        search(page, "far headingly")
        expect(page.locator("#place")).to_have_text("Far Headingley & Weetwood")

        leeds["atlas"].briefing(ward).save(path := tmp_path / "briefing.html")
        page.goto(path.as_uri())
        expect(page.locator("#rate")).to_have_text(f"{rate}%")
        assert len(printed(page)) == 1
