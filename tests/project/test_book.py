"""The book and the lessons' plain copies are tidy, work offline, and have no broken link."""

import json
import re
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from browsing import chromium_path
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from compendium import contents
from compendium.book import main, write_book
from compendium.exercises import EXERCISES, mark
from compendium.pages import copy_notebooks
from simcrime.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*myst_parser.* is deprecated")
PROJECT = Path(__file__).parents[2]
STUDY = """King's *Lynn* & "West" {x}"""
ALT = 'Rates by "ward" <mapped>'
PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGP4DwABAQEAsTj2FAAAAABJRU5ErkJggg=="


def stream(name, text):
    return new_output("stream", name=name, text=text)


def untidy_lesson():
    outputs = [
        stream("stderr", "\r 39%|███▉      | 960/2439 [00:00<00:"),
        stream("stderr", "00, 1898.58 zones/s]"),
        stream("stderr", f"/tmp/ipykernel_123/456.py:3: SimCrimeWarning: {PROJECT}/data/age.csv: Few are old.\n"),
        stream("stderr", "Merge two bands.\n  the_line_that_warned()\n"),
        stream("stderr", "\r100%|██████████| 1/1 [00:00<00:00,  1.32 zones/s]\r          \r"),
        new_output("display_data", {"image/png": PIXEL}, metadata={"image/png": {"alt": ALT, "width": 321}}),
        stream("stderr", "\r          \r"),
        new_output("display_data", {}),
        new_output("display_data", {"application/vnd.jupyter.widget-view+json": {}, "text/plain": "VBox(children)"}),
        new_output("execute_result", {"text/plain": repr(mark(next(iter(EXERCISES)), ..., None))}),
        stream("stdout", "All done.\nSaved:\noutputs/town/tables/rates.csv\n"),
    ]
    prose = "From $5 to $10. See [above](#Why-this?), [the settings](../docs/reference.md#studytoml) and "
    prose += "[a lesson](00_by_hand.ipynb)."
    cells = [
        new_markdown_cell(f"# Untidy\n\n## Why this?\n\n{prose}"),
        new_code_cell("seed = 0  # any number", metadata={"tags": ["parameters"]}),
        new_code_cell("# Parameters\nseed = 7\n", metadata={"tags": ["injected-parameters"]}),
        new_code_cell("run()", outputs=outputs),
    ]
    return new_notebook(cells=cells)


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """The real lessons, unexecuted, with one more that has every kind of untidy output."""
    folder = tmp_path_factory.mktemp("outputs") / STUDY
    for name in ("notebooks", "tables"):
        (folder / name).mkdir(parents=True)
    for lesson in PROJECT.glob("notebooks/*.ipynb"):
        if lesson.stem != "index":
            shutil.copy(lesson, folder / "notebooks")
    nbformat.write(untidy_lesson(), folder / "notebooks" / "untidy.ipynb")
    links = ["atlas.html#place=Quay", "tables/rates.csv", "notebooks/untidy.html"]
    (folder / "report.html").write_text("".join(f'<a href="{link}">more</a>' for link in links))
    for name in ("atlas.html", "tables/rates.csv", "tables/unlinked.csv"):
        (folder / name).write_text("Quay")
    return folder


@pytest.fixture(scope="module")
def book(outputs):
    return write_book(outputs).parent


@pytest.fixture(scope="module")
def copies(outputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("copies")
    for name in ("00_by_hand.ipynb", "01_data_cleaning.ipynb", "untidy.ipynb"):
        shutil.copy(outputs / "notebooks" / name, folder)
    copy_notebooks(folder)
    return folder


@pytest.fixture
def small_project(tmp_path):
    """A project of a few pages. The folder above it is that of the outputs, and has an earlier book."""
    for name in ("book", "project/notebooks", "notebooks"):
        (tmp_path / name).mkdir(parents=True)
    for name in ("README.md", "notebooks/solutions.md"):
        (tmp_path / "project" / name).write_text("# A page\n")
    for name in ("project/notebooks/index", "project/notebooks/unrun", "notebooks/lesson"):
        nbformat.write(new_notebook(cells=[new_markdown_cell("# A notebook")]), tmp_path / f"{name}.ipynb")
    (tmp_path / "book" / "index.html").write_text("the earlier book")
    return tmp_path / "project"


@cache
def read(path):
    return path.read_text(encoding="utf-8")


def addresses(path, tags=r"\w+"):
    """Read with no help from the book's own check of links."""
    return set(re.findall(rf'<(?:{tags})\b[^<>]*? (?:href|src)="([^"]*)"', read(path)))


@pytest.mark.parametrize("site", ["book", "copies"])
def test_every_link_anchor_and_image_is_there(site, request):
    site, checked = request.getfixturevalue(site), 0
    for page in site.rglob("*.html"):
        for link in (link for link in map(urlsplit, addresses(page)) if not link.scheme):
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            assert target.is_file() and target.is_relative_to(site), (page.name, link)
            if link.fragment and target.name != "atlas.html":
                assert f' id="{unquote(link.fragment)}"' in read(target), (page.name, link)
            checked += 1
    assert checked


def test_nothing_is_loaded_from_the_network(book):
    for page in book.rglob("*.html"):
        assert not [link for link in addresses(page, "script|link|img|iframe") if re.match("(https?:)?//", link)]
    for sheet in book.rglob("*.css"):
        assert not re.search(r"""(url\(|@import)\s*["']?(https?:)?//""", read(sheet))


def test_next_and_back_pass_through_every_page_in_order(book, outputs):
    def step(page, way):
        link = re.search(rf'<a class="{way}-page" href="([^"]+)"', read(page))
        return link and (page.parent / link[1]).resolve()

    route = [book / "index.html"]
    while following := step(route[-1], "next"):
        assert step(following, "prev") == route[-1]
        route.append(following)
    lessons = [path.stem for path in contents.lessons(PROJECT, outputs / "notebooks")]
    manual = [path.stem for path in contents.manual(PROJECT)]
    assert [page.stem for page in route] == ["index", "README", "index", *lessons, "solutions", *manual]
    assert sorted(manual) == sorted(path.stem for path in PROJECT.glob("docs/*.md"))
    assert lessons[-1] == "untidy" and manual != sorted(manual)


def test_the_order_is_that_of_the_index_with_unlisted_lessons_last(small_project, tmp_path):
    route = "Start [here](primer.ipynb), and end [there](01.ipynb).\n\n| [Two](02.ipynb) |\n| [One](01.ipynb) |"
    nbformat.write(new_notebook(cells=[new_markdown_cell(route)]), small_project / "notebooks" / "index.ipynb")
    for name in ("01", "02", "primer"):
        (tmp_path / "notebooks" / f"{name}.ipynb").touch()
    lessons = contents.lessons(small_project, tmp_path / "notebooks")
    assert [path.stem for path in lessons] == ["primer", "02", "01", "lesson"]


def test_the_front_page_names_the_study_and_leads_to_its_results(book):
    words = BeautifulSoup(read(book / "index.html"), "html.parser").article.text
    assert STUDY in words and "survey's licence" in words
    assert {"report.html", "atlas.html"} <= addresses(book / "index.html")
    assert [path.name for path in (book / "tables").iterdir()] == ["rates.csv"]


def test_search_has_the_words_of_each_page_without_fetching_it(book):
    assert {"_static/page-words.js", "searchindex.js"} <= addresses(book / "search.html")
    words = json.loads(re.search(r"\{.*\}", read(book / "_static" / "page-words.js"))[0])
    assert "Few are old." in words["notebooks/untidy.html"]
    assert PIXEL not in words["notebooks/untidy.html"]


@pytest.mark.slow
@pytest.mark.skipif(not chromium_path(), reason="It needs Chromium.")
def test_each_excerpt_holds_what_was_searched_for(book):
    from playwright.sync_api import sync_playwright

    searches = {
        "SAE": r"\bsae",
        "TAE": r"\btae",
        "boundary": "boundar",
        "ranks": r"\brank",
        "ward survey": "ward|survey",
    }
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium_path()).new_context(offline=True).new_page()
        for words, pattern in searches.items():
            page.goto(f"{(book / 'search.html').as_uri()}?q={words}")
            page.get_by_text("Search finished").wait_for()
            page.wait_for_function("!document.querySelector('ul.search li:last-child:not(:has(.context))')")
            excerpts = page.locator("p.context").all_inner_texts()
            assert excerpts and [each for each in excerpts if not re.search(pattern, each.lower())] == []


@pytest.mark.parametrize(("site", "name"), [("book", "notebooks/untidy.html"), ("copies", "untidy.html")])
def test_a_lesson_keeps_its_results_and_loses_its_debris(site, name, request):
    page = BeautifulSoup(read(request.getfixturevalue(site) / name), "html.parser")
    body = page.article or page.main
    printed = [block.text.strip() for block in body.select(".cell_output pre, .output_subarea pre")]
    warning = "SimCrimeWarning: data/age.csv: Few are old.\nMerge two bands."
    assert printed == [warning, "All done.", "outputs/town/tables/rates.csv"]
    assert "rates.csv" in body.details.text
    assert (body.img["alt"], body.img["width"]) == (ALT, "321")
    assert all(kept in body.text for kept in ("seed = 7  # any number", "in JupyterLab", "From $5 to $10."))
    assert "# Parameters" not in body.text


def test_a_copy_links_to_other_copies_and_names_the_manuals_pages(copies):
    assert "00_by_hand.html" in addresses(copies / "untidy.html")
    assert "01_data_cleaning.html" in addresses(copies / "00_by_hand.html")
    assert "the settings (<code>docs/reference.md</code>)" in read(copies / "untidy.html")


@pytest.mark.parametrize(
    "planted",
    [
        {"gone.md": "[a]({})", "gone.png": "![a]({})", "../book/index.html": "[a]({})", "lost.png": '<img src="{}">'},
        {"notebooks/unrun.ipynb": "[a]({})"},
        {"#gone": "[a]({})", "#lost": "[a](notebooks/solutions.md{})", "https://example.invalid/a.png": "![a]({})"},
    ],
    ids=["files", "lesson", "anchors and network"],
)
def test_a_broken_link_is_named_and_leaves_the_earlier_book(planted, small_project, tmp_path):
    links = [form.format(link) for link, form in planted.items()]
    (small_project / "README.md").write_text("\n\n".join(["# Read me", *links]))
    with pytest.raises(InputError) as refused:
        write_book(tmp_path, small_project)
    complaints = str(refused.value).splitlines()
    assert all(any(line.startswith("README") and link in line for line in complaints) for link in planted)
    assert [path.read_text() for path in (tmp_path / "book").iterdir()] == ["the earlier book"]


def test_a_study_that_has_not_been_run_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMCRIME_WORKSPACE", str(tmp_path))
    assert "Run `make all`" in main(["nowhere"])
    assert not list(tmp_path.iterdir())
