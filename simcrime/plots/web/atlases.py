"""Making an atlas, and writing its page.

`atlas` chooses the outcomes and their models. An `Atlas` takes its places from layers.py and its estimates from
readings.py, and `Atlas.html` fills page.html with what content.py makes of both. briefings.py makes a page about one
place from the same estimates.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_flag
from simcrime.common.conditions import Where
from simcrime.errors import counted, warn
from simcrime.estimation.estimator import Estimator
from simcrime.estimation.options import Options, takes_options
from simcrime.estimation.rates import models_for
from simcrime.fitting.population import Population, require_population
from simcrime.plots.web import sentences
from simcrime.plots.web.briefings import Briefing
from simcrime.plots.web.content import Content, View, own_views
from simcrime.plots.web.layers import Geography, empty_map
from simcrime.plots.web.pages import Page, filled
from simcrime.plots.web.readings import Reading, Residents
from simcrime.study.measurement import listed_outcomes
from simcrime.study.words import capitalised


@takes_options()
def atlas(
    population: Population,
    outcome: str | Where | Sequence[str | Where] | None = None,
    by: Any = None,
    *,
    best: bool = False,
    **options: Any,
) -> Atlas:
    """Make a web page on which anyone can look a place up. It shows in a notebook, and `save` writes it as one file.

    Its numbers are those of `estimate`, `compare`, `drivers` and `profile` with the same options, except that
    `held_out` is on by default, as it is in `compare`. It holds no survey record.

    Args:
        outcome: One, or a list to switch between. By default, all the study's.
        by: The areas that are outlined and summed up. By default wards, or else the handiest that `areas` has.
        best: Whether each outcome gets its `best_options`, as in the report.
    """
    study = require_population(population).study
    outcomes = [outcome] if isinstance(outcome, Mapping) else as_list(outcome) or list(listed_outcomes(study))
    models = models_for(study, outcomes, Options(**options), checked_flag(best, "best"))
    residents, geography = Residents.of(population), Geography(study, by)
    made = Atlas(residents, [residents.estimator(*model) for model in models], geography)
    warn([*(caveat for reading in made.readings for caveat in reading.caveats), *filter(None, [made.geography.notice])])
    return made


class Atlas(Page):
    """Estimates for zones and areas, with their verdicts and reasons. `simcrime.plots.atlas` makes one."""

    def __init__(self, residents: Residents, estimators: Sequence[Estimator], geography: Geography) -> None:
        self.geography = geography
        self.readings = [Reading(residents, estimator, geography) for estimator in estimators]
        self.notices = [*filter(None, [geography.notice]), *sentences.about_the_fit(residents)]

    def _reading(self, outcome: str | None) -> Reading:
        by_name = {reading.estimator.measurement.name: reading for reading in self.readings}
        return by_name[labels.find(outcome, by_name, "outcome", "the atlas")] if outcome else self.readings[0]

    def summary(self, outcome: str | None = None) -> dict[str, str]:
        """Return five plain sentences about an outcome, which is by default the first."""
        return sentences.summary(self._reading(outcome), self.geography.main)

    def method(self, outcome: str | None = None) -> list[str]:
        """Return sentences on what an outcome's estimate draws on, lacks and assumes, and any caveats."""
        reading = self._reading(outcome)
        return [*sentences.method(reading), *sentences.for_readers(reading.caveats), *self.notices]

    def table(self, outcome: str | None = None) -> pd.DataFrame:
        """Return each ward's `rate`, `lower`, `upper` and `verdict`, and in words its `why`, `gap` and `caution`."""
        reading, layer = self._reading(outcome), self.geography.main
        table = reading.tables[layer]
        cautions = zip(self.geography.cautions(layer), sentences.on_few_respondents(table), strict=True)
        table = table[["rate", "lower", "upper", "verdict"]].assign(
            why=table["why"].map("".join),
            gap=["".join(sentences.against_average(reading, place)) for place in table.itertuples()],
            caution=[" ".join(each).strip() for each in cautions],
        )
        return table.set_axis(pd.Index(layer.names, name=layer.groups.name)).sort_index()

    def briefing(self, place: str, outcome: str | None = None) -> Briefing:
        """Make one printed page about a ward, which leads with one outcome. It shows in a notebook, and has `save`."""
        return Briefing(place, self._reading(outcome), self.readings, self.geography, self.notices)

    def html(self, views: Mapping[Reading, list[View]] | None = None, about: dict[str, str] | None = None) -> str:
        """Return the page.

        Args:
            views: In place of the usual ways to colour the map. Such a page is redrawn often, so has no profiles.
            about: More columns for the download, which say how the figures were made.
        """
        shown = dict(views or {reading: own_views(reading) for reading in self.readings})
        data = Content(self.geography, shown, about or {}, has_profiles=not views).data
        outlines = self.geography.outlines
        return filled(
            "page.html",
            study=self.geography.study,
            title=capitalised(self.geography.area_name) or "Study",
            data=data,
            main=data["layers"][data["main"]],
            notices=self.notices,
            map=outlines and {"outlines": outlines, **empty_map(bool(outlines["metres"]))},
        )

    def __repr__(self) -> str:
        places = ", ".join(layer.counted for layer in self.geography.layers)
        return f"Atlas: {counted(len(self.readings), 'outcome')} for {places}"
