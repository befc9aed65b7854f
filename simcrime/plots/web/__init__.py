"""The atlas: estimates, their verdicts and their reasons, on one web page that needs no network."""

from simcrime.plots.web.atlases import Atlas, atlas

__all__ = ["Atlas", "atlas"]
