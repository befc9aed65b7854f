"""Opening an atlas in a real browser, as someone who was sent it would."""

import base64
import io
import shutil
import time
from contextlib import contextmanager
from types import SimpleNamespace
from unicodedata import normalize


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


def soon(is_true):
    """Wait for something that a page does in its own time, such as following Back."""
    deadline = time.monotonic() + 20
    while not is_true():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)


def printed(page):
    """Print to A4, and return each sheet."""
    from pypdf import PdfReader

    return PdfReader(io.BytesIO(page.pdf(format="A4"))).pages


def words_on(sheet):
    """Return a printed sheet's lines of text. Ligatures become letters."""
    return [" ".join(line.split()) for line in normalize("NFKC", sheet.extract_text()).splitlines() if line.strip()]


class Firefox:
    """Playwright cannot drive an ordinary Firefox. So this does, through Selenium, with the methods of its pages."""

    def __init__(self):
        from selenium import webdriver

        options = webdriver.FirefoxOptions()
        options.binary_location = shutil.which("firefox")
        options.add_argument("--headless")
        options.set_preference("network.dns.disabled", True)
        self.driver = webdriver.Firefox(options, webdriver.FirefoxService(shutil.which("geckodriver")))
        self.driver.set_window_size(1280, 900)
        self.goto, self.reload = self.driver.get, self.driver.refresh
        self.go_back, self.go_forward = self.driver.back, self.driver.forward

    @property
    def url(self):
        return self.driver.current_url

    def _one(self, selector):
        return self.driver.find_element("css selector", selector)

    def evaluate(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def wait_for_selector(self, selector):
        soon(lambda: self.driver.find_elements("css selector", selector))

    def inner_text(self, selector):
        return self._one(selector).get_property("innerText")

    def click(self, selector):
        self._one(selector).click()

    def locator(self, selector):
        from selenium.webdriver import Keys

        box = self._one(selector)
        return SimpleNamespace(
            fill=lambda words: (box.clear(), box.send_keys(words)),
            press=lambda key: box.send_keys(getattr(Keys, key.upper().replace("ARROW", "ARROW_"))),
        )

    def select_option(self, selector, label):
        from selenium.webdriver.support.select import Select

        Select(self._one(selector)).select_by_visible_text(label)

    def pdf(self, format):
        from selenium.webdriver.common.print_page_options import PrintOptions

        options = PrintOptions()
        options.set_page_size(getattr(PrintOptions, format))
        return base64.b64decode(self.driver.print_page(options))
