"""Opening an atlas in a real browser, as someone who was sent it would."""

import shutil
from contextlib import contextmanager


def chromium_path():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@contextmanager
def opened(browser, path, width=1280):
    """Yield the page, with the network blocked. It must ask for nothing, log no error, and fit its window."""
    context = browser.new_context(viewport={"width": width, "height": 800}, offline=True, has_touch=width < 500)
    context.set_default_timeout(20_000)
    page, problems = context.new_page(), []
    page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or problems.append(request))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    context.close()
    assert not problems


def search(page, words):
    page.locator("#search").fill(words)
    page.locator("#search").press("Enter")
