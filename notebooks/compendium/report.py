"""One page for each study, for someone who does not code. Every number on it is read from a saved table."""

import base64
from html import escape
from typing import Any

import pandas as pd

from compendium.manifest import records, write_manifest
from compendium.pages import copy_notebooks, write_page
from compendium.workspace import Workspace, root
from simcrime.plots.canvas import as_shown

_CAVEATS = (
    "These are modelled risks for the residents of areas. They are not counts of crime, and say nothing of any person.",
    "The survey counts residents who were victims, wherever it happened. Police records count offences where they happened.",
    "Areas differ in ways that no census table shows, so the maps understate how much places differ.",
    "Areas whose intervals overlap widely should not be ranked against each other.",
    "A what-if changes who lives in an area. It does not show what a policy would cause.",
    "The synthetic population is made of survey records, and carries the survey's licence. This page holds none of them.",
)


def _p(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _list(items: Any) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _shown(table: pd.DataFrame | None, places: int = 1) -> str:
    if table is None or table.empty:
        return ""
    table = table.rename_axis(index=None, columns=table.index.name)
    text = table.map(
        lambda v: "" if pd.isna(v) else v if isinstance(v, str) else f"{v:,.{0 if isinstance(v, int) else places}f}"
    )
    return f'<div class="scroll" tabindex="0">{text.to_html(border=0)}</div>'


class Report:
    def __init__(self, work: Workspace) -> None:
        self.work, self.study = work, work.population.study
        self.saved = {
            name.rsplit("/", 1)[1]: (root() / name, about)
            for step in records(work).values()
            for name, about in step.items()
        }
        self.city = self.table("estimates_overall")
        self.headline = self.city.iloc[0]
        self.factor, self.unit = as_shown(self.headline["unit"])

    def table(self, name: str) -> Any:
        return pd.read_csv(self.saved[f"{name}.csv"][0], index_col=0) if f"{name}.csv" in self.saved else None

    def figures(self, *starts: str) -> str:
        """Embed the figures whose names start so, in that order."""
        chosen = (
            self.saved[name]
            for start in starts
            for name in self.saved
            if name.startswith(start) and name.endswith(".png")
        )
        images = ((escape(about["alt"]), base64.b64encode(path.read_bytes()).decode()) for path, about in chosen)
        return "".join(f'<figure><img alt="{alt}" src="data:image/png;base64,{data}"></figure>' for alt, data in images)

    def findings(self) -> str:
        zones, areas = (self.factor * self.table(name)["rate"] for name in ("estimates_by_zone", "estimates_by_area"))
        points = [
            f"{self.headline['label']}: {self.factor * self.headline['rate']:,.1f} {self.unit.lower()} over the whole area.",
            f"Its {len(zones):,} small zones run from {zones.min():,.1f} to {zones.max():,.1f}.",
        ]
        if len(areas) > 1:
            points.append(
                f"Of the larger areas, {areas.idxmax()} is highest ({areas.max():,.1f}) and {areas.idxmin()} lowest ({areas.min():,.1f})."
            )
        factors, units = zip(*map(as_shown, self.city["unit"]), strict=True)
        table = self.city[["rate", "lower", "upper"]].mul(factors, axis=0).set_axis(["Estimate", "Low", "High"], axis=1)
        return _list(points) + _shown(table.assign(Unit=units).set_axis(self.city["label"].rename("Outcome")))

    def maps(self) -> str:
        words = "Each zone was filled with survey respondents until its totals matched the census. The maps show what those respondents report. Darker is higher."
        return _p(words) + self.figures("map_by_zone", "map_by_area", "map_outcomes")

    def fit(self) -> str:
        fit, population = self.table("fit_summary")["fit"], self.work.population
        words = f"The model placed {fit['people']:,.0f} people. In {fit['exact_zones']:,.0f} of {fit['zones']:,.0f} zones they match every adjusted census table exactly. "
        words += "Census tables do not quite agree with each other, so they were adjusted first. " * (
            population.adjustment.report["total_change"].sum() > 0
        )
        names = {"total": "People", "tae": "Error, adjusted table", "tae_published": "Error, published table"}
        table = (
            self.table("fit_by_table")[list(names)]
            .round()
            .astype(int)
            .rename(columns=names)
            .rename_axis("Census table")
        )
        return _p(
            words
            + "Error adds up how far each count is from the census. A good fit does not prove that the estimates are right."
        ) + _shown(table)

    def uncertainty(self) -> str:
        words = "Each bar is a range that should hold the true rate 19 times in 20. "
        if pd.isna(self.headline["area_sd"]):
            words += "It allows only for the survey being a sample, and not for local differences, so it is too narrow."
        else:
            words += (
                "It allows for the survey being a sample, and for local differences that the census does not show. "
            )
            words += (
                "The survey's own sampling areas give their size."
                if "cluster" in self.study.survey
                else "The survey cannot measure those, so their size is an assumption."
            )
        parts = [_p(words), self.figures("intervals")]
        if (truth := self.table("validation_truth")) is not None:
            names = {"rmse": "Typical miss", "zones covered %": "Zones within their range, %"}
            parts += [
                _p(
                    f"The true rates of this town are known, so the estimates of '{self.headline['label']}' can be marked. A smaller miss is better."
                )
            ]
            parts += (
                [
                    _shown(
                        truth.loc[[self.headline.name]]
                        .set_index("estimator")[list(names)]
                        .rename(columns=names)
                        .rename_axis("Method")
                    )
                ]
                if self.headline.name in truth.index
                else []
            )
        if (police := self.table("validation_police")) is not None:
            parts += [
                _p(
                    "Zones can be ranked by a crime score built from police records. A correlation of 1 would mean the same order, and 0 no link."
                )
            ]
            parts += [_shown(police.rename(columns=str.capitalize).rename_axis("Ranked by"), 2)]
        return "".join(parts)

    def what_if(self) -> str:
        if (changes := self.table("what_if")) is None or changes.empty:
            return _p("This study has no scenarios.")
        table = (self.factor * changes[["baseline", "change", "lower", "upper"]]).set_axis(
            ["Now", "Change", "Low", "High"], axis=1
        )
        words = f"How '{self.headline['label']}' ({self.unit.lower()}) would change over the whole area if different people lived there."
        return _p(words) + _shown(table.rename_axis("Scenario"), 2) + self.figures("what_if")

    def provenance(self) -> str:
        manifest, population = write_manifest(self.work), self.work.population
        versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
        words = f"Method '{population.method}', seed {population.seed}, adjustment '{population.adjustment.how}', on {len(self.study.survey):,} respondents. Made with {versions}."
        titles = copy_notebooks(self.work.outputs / "notebooks")
        links = "".join(f'<li><a href="notebooks/{name}">{escape(title)}</a></li>' for name, title in titles.items())
        record = f'<p>The <a href="manifest.json">manifest</a> has a fingerprint of every input and of all {len(manifest["tables"])} tables. These notebooks show each step:</p>'
        return f"{_p(words)}{record}<ul>{links}</ul>"

    def write(self) -> None:
        title, credit = f"{self.study.title or self.work.name}: small-area estimates", self.study.credit
        sections = {
            "Findings": self.findings(),
            "Maps": self.maps(),
            "How well the model fits": self.fit(),
            "How sure the estimates are": self.uncertainty(),
            "What if": self.what_if(),
            "Caveats": _list([*_CAVEATS, *self.work.population.warnings]),
            "Data credits": _p(credit or "The study gives no credit. Add one as `credit` in its study.toml."),
            "Provenance": self.provenance(),
        }
        opening = f"<h1>{escape(title)}</h1>" + (_p(credit, "notice") if credit else "")
        write_page(
            self.work.outputs / "report.html",
            title,
            opening + "".join(f"<h2>{name}</h2>{body}" for name, body in sections.items()),
        )
