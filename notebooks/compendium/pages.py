"""The frame of an HTML page that loads nothing from elsewhere, and readable copies of the executed notebooks."""

import re
from html import escape
from pathlib import Path

from simcrime.io.files import whole

_STYLE = """
body { font: 17px/1.55 system-ui, sans-serif; color: #1d1d1d; max-width: 54rem; margin: 0 auto; padding: 1rem; }
h1 { line-height: 1.2; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; height: auto; } figure { margin: 1.2rem 0; } a { color: #005a8c; }
.notice { background: #fff6dd; border-left: 4px solid #e69f00; padding: .6rem .9rem; }
.scroll, .output_subarea, pre { overflow-x: auto; } code { overflow-wrap: anywhere; }
table { border-collapse: collapse; font-size: .85rem; margin: .6rem 0; border: 0; }
th, td { padding: .25rem .6rem; border: 0; border-bottom: 1px solid #e3e3e3; text-align: right; }
tbody th, thead th:first-child { text-align: left; } tbody th { font-weight: normal; }
pre { font-size: .8rem; } .input_area { background: #f5f5f5; padding: .1rem .7rem; margin: .6rem 0; }
.prompt, .anchor-link { display: none; }
"""


def write_page(path: Path, title: str, body: str) -> None:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(title)}</title>'
    with whole(path) as draft:
        page = f'<!doctype html>\n<html lang="en-GB"><head>{head}<style>{_STYLE}</style></head><body><main>{body}</main></body></html>\n'
        draft.write_text(page, encoding="utf-8")


def copy_notebooks(folder: Path) -> dict[str, str]:
    """Write an HTML copy beside each executed notebook that lacks a current one. Return their titles by file name."""
    import nbformat
    from nbconvert import HTMLExporter

    exporter, titles = HTMLExporter(template_name="basic"), {}
    for path in sorted(folder.glob("*.ipynb")):
        notebook, copy = nbformat.read(path, 4), path.with_suffix(".html")
        titles[copy.name] = notebook.cells[0].source.split("\n")[0].lstrip("# ")
        if copy.exists() and copy.stat().st_mtime > path.stat().st_mtime:
            continue
        notebook.metadata.pop("widgets", None)  # controls need a running kernel
        for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
            if "application/vnd.jupyter.widget-view+json" in output.get("data", {}):
                output["data"] = {"text/plain": "Open this notebook in JupyterLab to use the controls."}
            if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
                output["data"] = {
                    "text/html": f'<img alt="{escape(alt)}" src="data:image/png;base64,{output["data"]["image/png"]}">'
                }
        body = re.sub(r'href="(\w+)\.ipynb"', r'href="\1.html"', exporter.from_notebook_node(notebook)[0])
        write_page(copy, titles[copy.name], body)
    return titles
