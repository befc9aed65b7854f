"""The three ways to install: pip reads pyproject.toml, make reads requirements.lock, and conda environment.yml."""

import os
import re
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = Path(__file__).parents[2]
INTEL_MAC = "x86_64-apple-darwin"
# Each platform, by uv's name: what a requirement's marker sees there, and the oldest macOS that it serves.
PLATFORMS = {
    INTEL_MAC: ("darwin", "x86_64", "12.0"),
    "aarch64-apple-darwin": ("darwin", "arm64", "14.0"),  # pyproj has no wheels for older ones
    "x86_64-unknown-linux-gnu": ("linux", "x86_64", ""),
    "aarch64-unknown-linux-gnu": ("linux", "aarch64", ""),
    "x86_64-pc-windows-msvc": ("win32", "AMD64", ""),
}
PYTHONS = ["3.11", "3.12", "3.13", "3.14"]
# numba gave up Intel Macs before it took up Python 3.14.
SUPPORTED = [pair for pair in product(PLATFORMS, PYTHONS) if pair != (INTEL_MAC, "3.14")]


def declared():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    return [Requirement(each) for each in [*project["dependencies"], *extras]]


def locked():
    lines = (PROJECT / "requirements.lock").read_text().splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def needed_on(platform, python, requirements):
    system, machine, _ = PLATFORMS[platform]
    facts = {"sys_platform": system, "platform_machine": machine, "python_full_version": f"{python}.9"}
    return [each for each in requirements if not each.marker or each.marker.evaluate(facts)]


def test_the_conda_environment_has_the_packages_and_bounds_of_pyproject():
    """Bounds for one platform are left out. They make up for missing wheels, and conda-forge has its own builds."""
    listed = re.findall(r"(?m)^ +- (\S+>=\S+)", (PROJECT / "environment.yml").read_text())
    for_everyone = {each for each in declared() if not each.marker}
    assert set(map(Requirement, listed)) == for_everyone | {Requirement("python>=3.11")}


def test_the_lock_meets_every_requirement_on_every_platform():
    requirements, pins = declared(), locked()
    for where in SUPPORTED:
        versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in needed_on(*where, pins)}
        unmet = [each for each in needed_on(*where, requirements) if versions[each.name] not in each.specifier]
        assert not unmet, where


def dry_run(folder, *arguments, **variables):
    """Ask uv what it would install from wheels alone. Nothing is installed."""
    command = [sys.executable, "-m", "uv", "pip", "install", "--dry-run", "--only-binary", ":all:", "--target", folder]
    return subprocess.run([*command, *arguments], env=os.environ | variables, capture_output=True, text=True)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    if not find_spec("uv"):
        pytest.skip("needs uv")
    if dry_run(tmp_path_factory.mktemp("empty"), "--no-cache", "pip").returncode:
        pytest.skip("needs the package index, which cannot be reached")


@pytest.mark.slow
@pytest.mark.usefixtures("index")
@pytest.mark.parametrize("platform, python", SUPPORTED)
def test_the_lock_installs_without_a_compiler(platform, python, tmp_path):
    *_, macos = PLATFORMS[platform]
    where = ["--python-platform", platform, "--python-version", python]
    result = dry_run(tmp_path, *where, "-r", PROJECT / "requirements.lock", MACOSX_DEPLOYMENT_TARGET=macos)
    assert result.returncode == 0, result.stderr
