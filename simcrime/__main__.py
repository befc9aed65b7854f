"""Lets `python -m simcrime` stand for the `simcrime` command."""

from simcrime.cli import console

if __name__ == "__main__":
    console()
