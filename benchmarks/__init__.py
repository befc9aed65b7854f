"""Slow measurements and checks, each run by a make target. None is a test, because times vary."""
