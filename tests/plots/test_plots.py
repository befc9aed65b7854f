import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from shapely import Point

import simcrime
from simcrime import plots
from simcrime.plots.classes import classify, diverge, steps


def legend(axes):
    return [re.fullmatch(r"(.*) \(([\d,]+)\)", text.get_text()).groups() for text in axes.get_legend().get_texts()]


def test_a_maps_legend_is_true(town_population):
    estimates = simcrime.estimate(town_population, "victim")
    estimates.iloc[0, 0] = np.nan
    figure = plots.choropleth(estimates, town_population)
    *classes, missing = legend(figure.axes[0])
    assert missing == ("no value", "1")
    for label, count in classes:
        assert (100 * estimates["rate"]).between(*map(float, label.split(" to "))).sum() == int(count)
    assert "fictional" in figure.get_supxlabel()
    assert "Per cent of adults" in figure.alt


def test_maps_that_are_compared_share_their_breaks(town_population):
    maps = {str(by): simcrime.estimate(town_population, "victim", by, None) for by in (None, "ward")}
    zones, wards = (dict(legend(axes)) for axes in plots.choropleth(maps, town_population).axes)
    assert list(zones) == list(wards)
    assert sum(map(int, wards.values())) == town_population.study.areas["ward"].nunique()


def test_the_sae_map_counts_zones_as_table_9_does(town_study):
    population = simcrime.synthesise(town_study, adjust="paper")
    counts = [int(count) for _, count in legend(plots.sae_map(population, "CS004").axes[0])]
    assert counts[::-1] == simcrime.evaluate(population).bands.loc["CS004"].tolist()[:5]


@pytest.mark.parametrize("values, labels", [([0, 0, 1, 5], ["0", "1", "2 to 5"]), ([3, 3], ["3"]), ([np.nan], ["0"])])
def test_few_values_still_give_a_legend(values, labels):
    assert classify(np.array(values, float)).labels == labels


def test_no_change_is_the_middle_colour():
    assert diverge(np.array([0, 3.0])).of(np.array([-3.0, 0, 3])).tolist() == [0, 3, 6]


def test_values_of_other_zones_are_refused(town_study):
    with pytest.raises(simcrime.InputError, match="not the study's zones"):
        plots.choropleth(pd.Series([1.0], ["elsewhere"]), town_study)


@pytest.mark.parametrize("outcome", ["victim", "rare"])
@pytest.mark.parametrize("form", ["series", "table", "column"])
def test_percentages_are_not_multiplied_again(town_study, outcome, form):
    survey = town_study.survey.assign(rare=(np.arange(len(town_study.survey)) % 900 == 0).astype(int))
    shares = simcrime.estimate(simcrime.synthesise(town_study.replace(survey=survey)), outcome, interval=None)
    percentages = {"series": 100 * shares["rate"], "table": 100 * shares, "column": shares.eval("rate = 100 * rate")}
    expected, found = (plots.choropleth(values, town_study) for values in (shares, percentages[form]))
    assert (legend(found.axes[0]), found.alt) == (legend(expected.axes[0]), expected.alt)


def test_nor_are_they_in_a_what_if_or_an_interval_plot(town_population):
    changes = simcrime.what_if(town_population, {"scale": 2, "who": {"tenure": "Rented"}}, "victim", interval=None)
    assert plots.choropleth(100 * changes, town_population).alt == plots.choropleth(changes, town_population).alt
    wards = simcrime.estimate(town_population, "victim", "ward")
    (points,) = plots.interval_plot(100 * wards, town_population).axes[0].lines
    assert points.get_xdata() == pytest.approx(100 * wards["rate"].sort_values().to_numpy())


def test_shares_that_were_multiplied_by_a_thousand_are_not_called_per_cent(town_population):
    rates = 1000 * simcrime.estimate(town_population, "victim", interval=None)["rate"]
    with pytest.warns(simcrime.SimCrimeWarning, match="neither shares nor percentages"):
        assert "Per cent" not in plots.choropleth(rates, town_population).alt


@pytest.mark.parametrize("typed, scheme", [("quantile", "quantiles"), ("Equal intervals", "equal_interval")])
def test_a_scheme_is_found_however_it_is_typed(typed, scheme):
    values = np.arange(50.0) ** 2
    assert classify(values, typed).labels == classify(values, scheme).labels
    with pytest.raises(simcrime.InputError, match="Did you mean 'Quantiles'"):
        classify(values, "quintiles")


def test_a_legend_stays_true_for_ratios_reworded_units_and_breaks(town_population):
    rates = simcrime.estimate(town_population, "victim", interval=None)["rate"]
    usual = legend(plots.choropleth(rates, town_population).axes[0])
    for values in (rates, 100 * rates):
        assert legend(plots.choropleth(values, town_population, unit="% of adults").axes[0]) == usual
    with pytest.warns(simcrime.SimCrimeWarning, match="neither shares nor percentages"):
        plots.choropleth(rates / rates.mean(), town_population)
    with pytest.warns(simcrime.SimCrimeWarning, match="in per cent"):
        plots.choropleth(rates, town_population, breaks=[0.2, 0.25])


def colours(figure):
    return {to_hex(patch.get_facecolor()) for patch in figure.axes[0].get_legend().get_patches()}


def test_risk_head_counts_and_errors_each_have_their_own_palette(town_population):
    fit = simcrime.evaluate(town_population)
    kinds = {
        "risk": [simcrime.estimate(town_population, "victim", interval=None)],
        "count": [simcrime.count(town_population, {"tenure": "Rented"}), town_population.sizes],
        "error": [fit.sae_published["CS004"], fit.zones["tae_published"]],
    }
    used = {
        kind: set().union(*(colours(plots.choropleth(each, town_population)) for each in kinds[kind])) for kind in kinds
    }
    used["error"] |= colours(plots.sae_map(town_population))
    assert sum(map(len, used.values())) == len(set().union(*used.values()))
    assert colours(plots.choropleth(town_population.sizes, town_population, palette="risk")) == used["risk"]


def test_a_change_whose_interval_spans_zero_is_grey_and_a_trifle_is_pale(town_study):
    changes = pd.DataFrame({"baseline": 0.2, "change": 0.0, "lower": 0.0, "upper": 0.0}, town_study.zones)
    changes.iloc[:3, 1:] = [[0.05, -0.01, 0.11], [-0.05, -0.11, 0.01], [0.0002, 0.0001, 0.0003]]
    changes.attrs["unit"] = "share of people"
    counts = {label: int(count) for label, count in legend(plots.choropleth(changes, town_study).axes[0])}
    assert {label: count for label, count in counts.items() if count} == {
        "direction unclear": 2,
        "-0.1 to +0.1": len(changes) - 2,
    }


@pytest.mark.parametrize("width, breaks", [(1, [12, 14, 16, 18]), (32, [15]), (400, [])])
def test_steps_are_round_and_no_finer_than_the_intervals_bear(width, breaks):
    assert steps(np.linspace(10.3, 19.7, 50), np.full(50, width)).breaks.tolist() == breaks


def test_a_map_can_share_anothers_classes_or_show_verdicts(town_population):
    zones, wards = (simcrime.estimate(town_population, "victim", by) for by in (None, "ward"))
    first, second = (plots.choropleth(each, town_population, scheme="steps", like=zones) for each in (zones, wards))
    assert list(dict(legend(first.axes[0]))) == list(dict(legend(second.axes[0])))
    assert "Estimated for adults" in second.alt
    verdicts = pd.Series(["higher"] + ["unclear"] * (len(wards) - 1), wards.index)
    assert [count for _, count in legend(plots.choropleth(verdicts, town_population).axes[0])] == [
        "1",
        f"{len(wards) - 1}",
        "0",
    ]


@pytest.mark.parametrize("width", [8.6, 3.8])
def test_every_ward_is_named_on_the_map_or_in_its_key(town_study, width):
    study = town_study.replace(
        areas=town_study.areas.assign(ward="The ward that is called " + town_study.areas["ward"])
    )
    figure = plots.choropleth(study.sizes, study, names=True, width=width)
    wards = study.boundaries.to_frame("geometry").dissolve(study.areas["ward"]).geometry
    key = dict(re.findall(r"(\d+)\xa0([\w\xa0]+)", figure.get_supxlabel()))
    found = {" ".join(key.get(text.get_text(), text.get_text()).split()): text for text in figure.axes[0].texts}
    assert set(found) == set(wards.index)
    assert all(wards[name].contains(Point(text.get_position())) for name, text in found.items())
