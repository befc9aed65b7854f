"""Maps and charts, which show in a notebook. Each is a matplotlib figure with `savefig`, but for the atlas."""

from simcrime.plots.canvas import new_figure
from simcrime.plots.charts import fit_plot, interval_plot, model_check, search_plot
from simcrime.plots.maps import choropleth, sae_map
from simcrime.plots.police import PoliceRecords
from simcrime.plots.web import atlas, explorer

__all__ = [
    "PoliceRecords",
    "atlas",
    "choropleth",
    "explorer",
    "fit_plot",
    "interval_plot",
    "model_check",
    "new_figure",
    "sae_map",
    "search_plot",
]
