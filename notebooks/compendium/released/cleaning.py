from simcrime.adjust.reviewing import Review as RawStudy

__all__ = ["RawStudy"]
