"""Lets `python -m simcrime` stand for the `simcrime` command."""

import sys

from simcrime.cli import main

if __name__ == "__main__":
    sys.exit(main())
