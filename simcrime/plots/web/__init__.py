"""The atlas: estimates, their verdicts and their reasons, on one web page that needs no network."""

from importlib.util import find_spec
from typing import Any

from simcrime.errors import refusal
from simcrime.fitting.population import Population
from simcrime.plots.canvas import study_of
from simcrime.plots.web.atlases import Atlas, atlas
from simcrime.study.contents import Study

__all__ = ["Atlas", "atlas", "explorer"]


def explorer(study: Study | Population, scenarios: Any = (), *, area_sd: float | None = None) -> Any:
    """Return controls for a notebook, which refit the study and redraw its atlas.

    Args:
        scenarios: The files of the what-ifs to offer.
        area_sd: As in `estimate`.
    """
    if not find_spec("ipywidgets"):
        raise refusal("explorer", "It needs ipywidgets.", "Install SimCrime with its `notebooks` extra.")
    from simcrime.plots.web.controls import Explorer

    return Explorer(study_of(study), scenarios, area_sd)
