"""Making tables agree, and saying where they cannot."""

from simcrime.adjust.adjustment import ADJUSTMENTS, Adjustment, adjust_tables

__all__ = ["ADJUSTMENTS", "Adjustment", "adjust_tables"]
