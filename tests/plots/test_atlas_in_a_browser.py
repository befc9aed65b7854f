import html
import re

import numpy as np
import pandas as pd
import pytest
from browsing import opened, search
from playwright.sync_api import expect
from street_files import rows, write
from worlds import random_study

import simcrime
from simcrime import plots

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")]
AWKWARD = ["</script><b>x", '=HYPERLINK("a"), <img src=x onerror=alert(1)>', "Ynys Môn & St. Mary's", "$$x^2$$"]
PLOT = "Bokeh.documents[0].get_model_by_name('plot')"


@pytest.fixture(scope="module")
def awkward(town_study, tmp_path_factory):
    """The town, with labels that would run if they were taken for markup or a formula."""
    areas = town_study.areas.assign(ward=np.resize(np.repeat(AWKWARD, 16), len(town_study.zones)))
    outcomes = {"victim": simcrime.Outcome("<i>Victim</i>"), "burglary": town_study.outcomes["burglary"]}
    population = simcrime.synthesise(town_study.replace(areas=areas, outcomes=outcomes, title="</title><u>Town"))
    plots.atlas(population, context=True).save(path := tmp_path_factory.mktemp("atlas") / "atlas.html")
    return path, population


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), index_col=0)


def drawn(page, source, column):
    return page.evaluate(f"[...Bokeh.documents[0].get_model_by_name('{source}').data.{column}]")


def extent(page):
    return np.array(page.evaluate(f"[{PLOT}.x_range, {PLOT}.y_range].map(range => [range.start, range.end])"))


@pytest.mark.parametrize("width", [1280, 390])
def test_labels_stay_text(browser, awkward, width):
    with opened(browser, awkward[0], width) as page:
        page.hover("#map")
        expect(page.locator(".bk-tooltip-content")).to_have_count(int(width > 500))
        for name, typed in zip(AWKWARD, ["</script><b>x", "hyperlink", "ynys mon and st marys", "x^2"], strict=True):
            search(page, typed)
            expect(page.locator("#place")).to_have_text(name)
            page.hover("#map")
            assert not page.locator("img, i, u, b:text-is('x')").count()  # this looks inside Bokeh's tooltips too
        assert sorted(page.locator("#table tbody th").all_inner_texts()) == sorted(AWKWARD)
        assert page.title() == "</title><u>Town: atlas of estimates"
        assert set(downloaded(page).index) == {f"'{name}" if name[0] == "=" else name for name in AWKWARD}


def test_each_place_is_drawn_where_it_is_in_the_colour_of_its_rate(browser, awkward):
    path, population = awkward
    rates = simcrime.estimate(population, "burglary", context=True)["rate"]
    shapes = population.study.boundaries
    with opened(browser, path) as page:
        page.select_option("#outcome", index=1)
        page.select_option("#layer", index=0)
        swatches = page.locator("#legend .swatch").evaluate_all("all => all.map(each => each.getAttribute('style'))")
        keys = dict(zip([style[-7:] for style in swatches], page.locator("#legend li").all_inner_texts(), strict=True))
        for rate, colour in zip(rates, drawn(page, "places", "colour"), strict=True):
            words = keys[colour].split(" (")[0].replace("up to", "-inf to").replace("over ", "").split(" to ")
            assert float(words[0]) <= rate <= float([*words, "inf"][1])
        for zone in (0, 30):
            point, (west, south, *_) = shapes.iloc[zone].representative_point(), shapes.total_bounds
            (left, right), (bottom, top) = extent(page)
            box = page.locator("#map").bounding_box()
            across, down = (point.x - west - left) / (right - left), (top - point.y + south) / (top - bottom)
            page.click("#map", position={"x": across * box["width"], "y": down * box["height"]})
            expect(page.locator("#place")).to_have_text(shapes.index[zone])
            expect(page.locator("#rate")).to_have_text(f"{rates.iloc[zone]:.1f}")
            page.wait_for_timeout(400)  # or the next click would make a double one


def test_the_keyboard_alone_searches_moves_the_map_sorts_and_downloads(browser, awkward):
    def tab_to(selector):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    with opened(browser, awkward[0]) as page:
        tab_to("#search")
        page.keyboard.type("Z000")
        for key in ("ArrowDown", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#place")).to_have_text("Z0002")
        tab_to("#map")
        before = extent(page)
        for key in ("+", "ArrowRight"):
            page.keyboard.press(key)
        assert np.ptp(extent(page), axis=1) == pytest.approx(np.ptp(before, axis=1) / 1.6)
        assert extent(page)[0].mean() > before[0].mean()
        tab_to("#table thead th:nth-child(2) button")
        page.keyboard.press("Enter")
        tab_to("#download")
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        assert pd.read_csv(download.value.path())["Estimate"].is_monotonic_decreasing


def test_the_mouse_pans_and_zooms_and_a_link_opens_a_ward(browser, awkward):
    with opened(browser, awkward[0]) as page:
        whole = extent(page)
        page.hover("#map")
        page.keyboard.down("Control")
        page.mouse.wheel(0, -300)
        page.keyboard.up("Control")
        page.wait_for_function(f"() => {PLOT}.x_range.start > {whole[0, 0]}")
        zoomed = extent(page)
        assert np.ptp(np.ptp(zoomed, axis=1) / np.ptp(whole, axis=1)) < 1e-6
        page.mouse.down()
        page.mouse.move(200, 400, steps=4)
        page.mouse.up()
        assert extent(page)[0, 0] > zoomed[0, 0]
        page.goto(f"{awkward[0].as_uri()}#place=Ynys%20M%C3%B4n%20%26%20St.%20Mary%27s")
        expect(page.locator("#place")).to_have_text(AWKWARD[2])


def test_the_wheel_scrolls_the_page_and_the_map_cannot_be_lost(browser, awkward):
    with opened(browser, awkward[0]) as page:
        whole = extent(page)
        page.hover("#map")
        page.keyboard.down("Control")
        for _ in range(12):
            page.mouse.wheel(0, 400)
        page.keyboard.up("Control")
        for key in "-" * 6:
            page.press("#map", key)
        assert 1.2 < np.ptp(extent(page)[0]) / np.ptp(whole[0]) <= 1.5
        for _ in range(12):
            page.press("#map", "ArrowRight")
        assert extent(page)[0].mean() < whole[0, 1]
        before = extent(page)
        page.hover("#map")
        page.mouse.wheel(0, 200)
        page.wait_for_function("() => scrollY > 100")
        assert extent(page) == pytest.approx(before)


def test_the_download_of_zones_quotes_their_own_margin(browser, awkward):
    zones = 100 * simcrime.estimate(awkward[1], "victim", context=True, held_out=True)
    margin = (zones["upper"] - zones["lower"]).median() / 2
    with opened(browser, awkward[0]) as page:
        page.select_option("#listed", label="Zones")
        assert downloaded(page)["Notes"].str.contains(f"typical zone's figure could be out by {margin:.1f} ").all()


def test_the_explorer_names_its_what_if_wherever_it_gives_a_figure(browser, town_study, town_folder, tmp_path):
    explorer = plots.explorer(town_study, sorted(town_folder.glob("scenarios/*.toml"))[:1])
    explorer.model.value, explorer.scenario.index, explorer.strength.value = "Residents only", 1, 50
    name, change = explorer.scenario.label, simcrime.what_if(town_study, explorer.scenario.value, "victim", "all")
    (path := tmp_path / "explorer.html").write_text(html.unescape(explorer.map.value.split('srcdoc="')[1][:-11]))
    with opened(browser, path) as page:
        expect(page.locator("#change")).to_contain_text(f"What if: {name} (50% of it)")
        said = float(re.search(r"by ([\d.]+) percentage", page.inner_text("#change"))[1])
        assert said == pytest.approx(abs(50 * change["change"].item()), rel=0.1, abs=0.01)
        assert all(name in tip and "Today: " in tip for tip in drawn(page, "places", "tip"))
        about = downloaded(page)[["What if", "Per cent of the what-if", "Model", "Method"]].drop_duplicates()
        assert about.to_numpy().tolist() == [[name, 50, "residents only", "Annealing"]]


def test_a_study_with_no_names_or_boundaries_still_has_its_search_and_table(browser, tmp_path):
    population = simcrime.synthesise(random_study(0))
    plots.atlas(population).save(path := tmp_path / "atlas.html")
    with opened(browser, path, 390) as page:
        expect(page.locator("main")).to_contain_text("no boundaries")
        search(page, "z3")
        rate = simcrime.estimate(population, "victim").loc["z3", "rate"]
        expect(page.locator("#rate")).to_have_text(f"{rate:.1%}")
        assert list(downloaded(page).index) == list(population.study.zones)
        search(page, "Atlantis")
        expect(page.locator("#no-match")).to_contain_text("No zone is called “Atlantis”")
        search(page, "LS6 3AA")
        expect(page.locator("#no-match")).to_contain_text("no list of postcodes")


def test_police_records_are_shown_as_a_different_measure(browser, town_study, tmp_path):
    ward, blank_ward = town_study.areas["ward"].unique()[:2]
    zones = town_study.zones[town_study.areas["ward"] == ward]
    counted = town_study.zones.drop(town_study.zones[town_study.areas["ward"] == blank_ward][:1])
    write(tmp_path, "2022-01", rows(counted, times=2), rows(zones, crime="Anti-social behaviour"))
    nuisance = rows(counted, "2022-02", crime="Anti-social behaviour")  # so that February is not nearly empty
    write(tmp_path, "2022-02", rows(zones, "2022-02", crime="<b>Theft"), nuisance)
    study = town_study.replace(police=simcrime.read_police(tmp_path, zones=counted).reindex(town_study.zones))
    plots.atlas(simcrime.synthesise(study), "victim").save(path := tmp_path / "atlas.html")
    crimes = 3 * len(zones)
    rate = round(1000 * crimes / town_study.sizes[zones].sum(), 1)
    with opened(browser, path) as page:
        page.select_option("#view", label="Police records")
        expect(page.locator("#map-title")).to_have_text(
            "Crimes recorded by the police from January to February 2022, by ward"
        )
        expect(page.locator("#legend")).to_contain_text("no count (1)")
        search(page, ward)
        expect(page.locator("#recorded")).to_contain_text(f"{crimes} crimes recorded, or {rate} per 1,000")
        expect(page.locator("#police")).to_contain_text("<b>Theft")
        search(page, blank_ward)
        expect(page.locator("#recorded")).to_contain_text("does not mean no crime")
        expect(page.locator("footer")).to_contain_text("Open Government Licence")
        table = downloaded(page)
        assert table.loc[ward, ["Police: crimes", "Police: per 1,000"]].tolist() == [crimes, rate]
        assert np.isnan(table.loc[blank_ward, "Police: crimes"])
        assert "different measure" in table.loc[ward, "Police notes"]
