"""Runs on disk: their format, writing them as they go, resuming and loading."""
