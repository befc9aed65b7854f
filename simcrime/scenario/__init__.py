"""What-if: a changed population, and the change in an outcome that follows from it."""

from simcrime.scenario.scenarios import CHANGES, Scenario, what_if

__all__ = ["CHANGES", "Scenario", "what_if"]
