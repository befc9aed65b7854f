from simcrime.checks import Review as RawStudy

__all__ = ["RawStudy"]
