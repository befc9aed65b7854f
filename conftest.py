"""Fixtures for every test."""

import os
from pathlib import Path

import pytest
from browsing import chromium_path
from hypothesis import HealthCheck, settings
from worlds import FILES, write_folder

import simcrime

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
collect_ignore = ["notebooks/compendium/stubs"]  # importing a stub would hide the real module


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of `make test`, and run by `make test-slow`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every test of a real place is slow, because the first to need a source has to convert it."""
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if "mirror" in fixtures and "reference" not in fixtures:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def study_folder(tmp_path):
    """Write a tiny plain study. Each keyword replaces or adds a file."""
    return lambda **changes: write_folder(tmp_path / "study", **FILES | changes)


@pytest.fixture(scope="session")
def town():
    return simcrime.datasets.make_town(scale=0.025)


@pytest.fixture(scope="session")
def town_folder(town, tmp_path_factory):
    town.write(folder := tmp_path_factory.mktemp("town"))
    return folder


@pytest.fixture(scope="session")
def town_study(town_folder):
    return simcrime.load_study(town_folder)


@pytest.fixture(scope="session")
def town_population(town_study):
    return simcrime.synthesise(town_study)


@pytest.fixture(scope="module")
def browser():
    """Chromium, driven by Playwright."""
    if not chromium_path():
        pytest.skip("needs Chromium on the path")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path())


@pytest.fixture(scope="session")
def mirror(tmp_path_factory):
    """Real data are never downloaded by a test. The workers of a run share one new cache, as converting is slow."""
    if not os.environ.get("SIMCRIME_MIRROR"):
        pytest.skip("needs real data: set SIMCRIME_MIRROR")
    own_folder = tmp_path_factory.getbasetemp()
    runs_folder = own_folder.parent if "PYTEST_XDIST_WORKER" in os.environ else own_folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIMCRIME_CACHE", str(runs_folder / "downloads"))
        yield Path(os.environ["SIMCRIME_MIRROR"])


@pytest.fixture(scope="session")
def reference(mirror):
    """The reference problems and census downloads that are kept beside a mirror."""
    if not (folder := mirror.parent.parent).joinpath("problems").is_dir():
        pytest.skip("needs the reference problems, beside the mirror")
    return folder
