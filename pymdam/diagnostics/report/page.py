"""The parts of the report, and their rendering as HTML."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd

from pymdam.common.formatting import decimal_places
from pymdam.diagnostics.plots.figures import Panel, figure

# Text stays text, so the browser finds a font for any script; the salt makes pages repeatable.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "pymdam"}


class Numbers(list):
    """A column of formatted numbers, which is set to the right."""


@dataclass(frozen=True)
class Block:
    """Plots beside a table, which is given as text by column. A folded block opens on a click."""

    table: Mapping[str, Sequence[str]] | None = None
    panels: Sequence[Panel] = ()
    heading: str = ""
    note: str = ""
    folded: bool = False
    lead: str = ""


@dataclass(frozen=True)
class Section:
    """A heading, the sentences that say how to read what follows, and the blocks."""

    title: str
    lead: str
    blocks: Sequence[Block] = ()
    rest: str = "more"  # names the folded blocks, if they are many enough to be folded together


def percents(shares: Iterable[float], places: int = 1) -> Numbers:
    """Shares as percentages."""
    return _formatted(shares, f"z.{places}%")


def decimals(values: Iterable[float], places: int = 0) -> Numbers:
    """Numbers to so many decimal places."""
    return _formatted(values, f"z,.{places}f")


def places_for(values: Any, digits: int = 3) -> int:
    """The decimal places that show a typical one of `values` to so many significant digits."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return decimal_places(float(np.median(sizes)), digits) if sizes.size else 0


def like_estimates(table: pd.DataFrame, name: str, shares: Any = False) -> Numbers:
    """Each row to the precision that its standard error supports, and `shares` as percentages."""
    shares = np.broadcast_to(shares, len(table))
    places = [
        places_for([se], 2) if se > 0 else places_for([estimate])
        for estimate, se in zip(table["estimate"], table["se"], strict=True)
    ]
    # Rows on one scale line up better with one precision.
    if places and max(places) - min(places) <= 1:
        places = [max(places)] * len(places)
    fine = 1 + bool(table["se"][shares].between(0, 0.0005, inclusive="neither").any())
    return Numbers(
        percents([value], fine)[0] if share else decimals([value], n)[0]
        for value, n, share in zip(table[name], places, shares, strict=True)
    )


def intervals(
    table: pd.DataFrame, shares: Any = False, fixed: Any = False, level: float | None = None
) -> dict[str, Sequence[str]]:
    """The columns of an estimate, its standard error and its interval."""
    estimate, se, low, high = (
        like_estimates(table, name, shares) for name in ("estimate", "se", "ci_low", "ci_high")
    )
    ranges = ["–" if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)]
    return {
        "Estimate": estimate,
        "Standard error": Numbers(np.where(fixed, "–", se).tolist()),
        f"{100 * level:g}% interval" if level else "Interval": Numbers(
            np.where(fixed, "fixed by the margin", ranges).tolist()
        ),
    }


def render(**content: Any) -> str:
    """The whole page."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pymdam.diagnostics.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["image"] = _image
    environment.filters["rows"] = lambda table: list(zip(*table.values(), strict=True))
    environment.tests["numbers"] = lambda column: isinstance(column, Numbers)
    return environment.get_template("report.html").render(content)


def _formatted(values: Iterable[float], form: str) -> Numbers:
    texts = ("–" if math.isnan(value) else format(value, form) for value in values)
    return Numbers(text.replace("-", "−").replace("inf", "∞") for text in texts)


def _image(panel: Panel, heading: str) -> str:
    """A panel as a data address, drawn alike whatever style the caller has chosen."""
    if heading.startswith(panel.title):
        panel = replace(panel, title="", height=panel.height - 0.25)
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure([panel]).savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
