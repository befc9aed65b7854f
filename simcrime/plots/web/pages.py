"""What an atlas and a briefing have in common: each is one web page, which can be saved, or shown in a notebook."""

from abc import ABC, abstractmethod
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from simcrime.common.arguments import as_path
from simcrime.errors import refusal
from simcrime.io.drafts import whole

_HERE = Path(__file__).parent
_HEIGHT = 860  # pixels, in a notebook


class Page(ABC):
    """A web page that needs no other file, and no network."""

    height = _HEIGHT

    @abstractmethod
    def html(self) -> str:
        """Return the page."""

    def save(self, path: str | Path) -> None:
        """Write the page, whole or not at all."""
        path = as_path(path)
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
            problem = f"The {type(self).__name__.lower()} is a single web page."
            raise refusal(path, problem, "Name a file that ends in .html.")
        page = self.html()
        with whole(path) as draft:
            draft.write_text(page, encoding="utf-8")

    def _repr_html_(self) -> str:
        return framed(self.html(), type(self).__name__, self.height)


def framed(page: str, title: str = "Atlas", height: int = _HEIGHT) -> str:
    """Return a page as part of a notebook, kept apart from the notebook's own styles and scripts."""
    return f'<iframe title="{title}" style="width:100%;height:{height}px;border:0" srcdoc="{escape(page)}"></iframe>'


def filled(template: str, **content: Any) -> str:
    """Return one of the templates beside this file, with its content put in as text and never as markup."""
    return _templates().get_template(template).render(**content)


@cache
def _templates() -> Environment:
    templates = Environment(loader=FileSystemLoader(_HERE), autoescape=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals["source"] = lambda name: (_HERE / name).read_text(encoding="utf-8")
    return templates
