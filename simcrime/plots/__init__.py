"""Maps and charts, which show in a notebook. Each is a matplotlib figure with `savefig`, but for the atlas."""

from simcrime.plots.charts import fit_plot, interval_plot, model_check, search_plot
from simcrime.plots.maps import choropleth, sae_map
from simcrime.plots.web import atlas

__all__ = ["atlas", "choropleth", "fit_plot", "interval_plot", "model_check", "sae_map", "search_plot"]
