"""Making census tables agree with each other before they are fitted. Start with adjustment.py."""

from simcrime.adjust.adjustment import ADJUSTMENTS, Adjustment, adjust_tables

__all__ = ["ADJUSTMENTS", "Adjustment", "adjust_tables"]
