"""Maps and charts. Each returns a matplotlib figure that shows in a notebook, and has `savefig`."""

from simcrime.plots.charts import fit_plot, interval_plot, model_check, search_plot
from simcrime.plots.maps import choropleth, sae_map

__all__ = ["choropleth", "fit_plot", "interval_plot", "model_check", "sae_map", "search_plot"]
