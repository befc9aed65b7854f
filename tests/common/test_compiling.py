"""Compiling where nothing can be cached."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import tempfile

def read_only(*_, dir=None, **__):
    if not dir.startswith(tempfile.gettempdir() + "/simcrime-"):
        raise PermissionError(dir)
    return open(dir + "/probe", "w")

tempfile.TemporaryFile = read_only  # how numba tries a folder; permissions would not stop a superuser

import numpy, pandas, simcrime
from simcrime.plots.classes import classify

print(classify(numpy.arange(100.0), classes=2).labels)
study = simcrime.Study(pandas.DataFrame({"sex": ["f"]}), {"sex": pandas.DataFrame({"f": [7]}, ["a"])})
print(simcrime.synthesise(study, "ipf").sizes.item())
"""


@pytest.mark.slow
def test_a_read_only_install_and_home_still_fit_and_map(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.splitlines() == ["['0 to 49', '50 to 99']", "7.0"], done.stderr
    assert not list(tmp_path.iterdir())
