"""Drives the explorer in JupyterLab, and every report and atlas, in headless Chromium. Pictures go to outputs/."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from browsing import chromium_path, opened, search
from playwright.sync_api import expect, sync_playwright

PROJECT = Path(__file__).parents[1]
PICTURES = PROJECT / "outputs" / "_browser"
WIDTHS = {"laptop": 1280, "phone": 390}


@contextmanager
def jupyterlab():
    """Serve a copy of the notebooks on loopback, with settings of its own, so that nothing of the user's changes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(PROJECT / "notebooks", f"{scratch}/notebooks")
        shutil.copytree(PROJECT / "data" / "processed" / "town", f"{scratch}/data/processed/town")
        shutil.copytree(PROJECT / "data" / "raw" / "town" / "scenarios", f"{scratch}/data/raw/town/scenarios")
        options = [
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={port}",
            f"--IdentityProvider.token={token}",
        ]
        settings = dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "SIMCRIME_WORKSPACE"], scratch)
        settings["JUPYTER_CONFIG_PATH"] = "notebooks/.jupyter"  # as in `make lab`
        with (PICTURES / "jupyterlab.log").open("w") as log:
            server = subprocess.Popen(
                [sys.executable, "-m", "jupyterlab", *options], cwd=scratch, env=os.environ | settings, stderr=log
            )
        try:
            for _ in range(120):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}/lab/tree/notebooks/12_explorer.ipynb?token={token}"
        finally:
            server.terminate()
            server.wait()


def check_explorer(page, address):
    page.goto(address)
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=90_000)
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    atlas = page.frame_locator('iframe[title="Atlas"]')
    expect(atlas.locator("body[data-ready]")).to_be_attached(timeout=120_000)
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=60_000)
    expect(page.get_by_text("official Jupyter news")).to_have_count(0)
    ward = atlas.locator("#table tbody button").first.inner_text()
    search(atlas, ward)

    def choose(control, **option):
        page.locator(".widget-dropdown", has_text=control).first.locator("select").select_option(**option)

    moves = {
        "scenario": lambda: choose("What if", index=1),
        "slider": lambda: page.locator(".noUi-base").click(),
        "model": lambda: choose("Model", label="Residents only"),
        "constraint": lambda: page.locator(".widget-checkbox input").first.click(),
        "outcome": lambda: choose("Outcome", index=1),
        "method": lambda: choose("Method", index=1),
    }
    for name, move in moves.items():
        atlas.locator("body").evaluate("body => { body.dataset.ready = 'before' }")
        started = time.perf_counter()
        move()
        atlas.locator("body[data-ready=yes]").wait_for()
        print(f"The map followed the {name} in {time.perf_counter() - started:.1f} s.")
        expect(atlas.locator("#place")).to_have_text(ward)
        expect(atlas.locator("#change")).to_contain_text("What if")
        page.locator(".widget-dropdown").first.evaluate("control => control.scrollIntoView()")
        page.screenshot(path=PICTURES / f"explorer-{name}.png")
    with page.expect_download() as download:
        atlas.locator("#download").click()
    assert "What-if change" in Path(download.value.path()).read_text(encoding="utf-8")


def check_atlas(browser, path):
    """Time each control until the browser has painted, and take pictures."""
    painted = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
    for name, width in WIDTHS.items():
        with opened(browser, path, width) as page:
            first_paint = "performance.getEntriesByName('first-contentful-paint')[0].startTime"
            times = {"whole page": page.evaluate(f"{painted}.then(() => performance.now())") / 1000}
            times["first text"] = page.evaluate(first_paint) / 1000
            page.screenshot(path=PICTURES / f"{path.parent.name}-atlas-{name}.png", full_page=True)
            ward = page.locator("#table tbody button").first.inner_text()
            listed = page.evaluate("JSON.parse(document.getElementById('data').textContent).postcodes?.districts ?? {}")
            postcodes = [
                f"{start} {ends[:3]}" for start, groups in listed.items() for row, _, ends in groups if row >= 0
            ]
            moves = {
                "zones": partial(page.select_option, "#layer", index=0),
                "zooming": partial(page.press, "#map", "+"),
                "colours": partial(page.select_option, "#view", index=page.locator("#view option").count() - 1),
                "outcome": partial(page.select_option, "#outcome", index=page.locator("#outcome option").count() - 1),
                "search": partial(search, page, ward),
                "postcode": partial(search, page, postcodes[0] if postcodes else "ZZ9 9ZZ"),
                "back": page.go_back,
                "sorting": partial(page.click, "#table thead th:nth-child(2) button"),
                "table of zones": partial(page.select_option, "#listed", index=0),
            }
            for control, move in moves.items():
                started = time.perf_counter()
                move()
                page.evaluate(painted)
                times[control] = time.perf_counter() - started
        said = ", ".join(f"{control} {seconds:.2f}" for control, seconds in times.items())
        print(
            f"The atlas for {path.parent.name} ({path.stat().st_size / 1e6:.1f} MB), on a {name}, in seconds: {said}."
        )


def picture_for_the_readme(browser, path):
    with opened(browser, path) as page:
        search(page, "LS6 3AA")
        page.wait_for_timeout(500)  # for the labels
        page.screenshot(path=PROJECT / "docs" / "figures" / "leeds-atlas.png")


def check_report(page, report):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for name, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(report.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width, f"The page is too wide for a {name}."
        assert page.evaluate("document.images.length && [...document.images].every(i => i.alt && i.naturalWidth)")
        page.screenshot(path=PICTURES / f"{report.parent.name}-report-{name}.png", full_page=True)
    for link in page.evaluate("[...document.links].map(a => a.href)"):
        path, anchor = Path(url2pathname(urlsplit(link).path)), urlsplit(link).fragment
        assert path.is_file(), f"{link} leads nowhere."
        if anchor:
            page.goto(link)
            expect(page.locator("#place" if path.name == "atlas.html" else ":target")).to_be_visible()
    assert all(url.startswith(("file:", "data:")) for url in requests), "A page loaded something remote."
    print(f"The report for {report.parent.name} fits a laptop and a phone, and loads nothing remote.")


if __name__ == "__main__":
    PICTURES.mkdir(parents=True, exist_ok=True)
    if not (chromium := chromium_path()):
        print("No Chromium is on the path, so Playwright's own is used. If it is missing: playwright install chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        with jupyterlab() as address:
            check_explorer(browser.new_page(viewport={"width": 1366, "height": 1200}), address)
        for report in sorted(PROJECT.glob("outputs/*/report.html")):
            check_report(browser.new_page(), report)
        for atlas in sorted(PROJECT.glob("outputs/*/atlas.html")):
            check_atlas(browser, atlas)
        if (leeds := PROJECT / "outputs" / "leeds-2021" / "atlas.html").exists() and "--readme" in sys.argv:
            picture_for_the_readme(browser, leeds)
