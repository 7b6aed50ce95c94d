"""Panels, and the figures that hold them. Nothing here touches pyplot."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's colours. Each series also has its own marker or line.
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
INK, GREY, PALE = "#1f2933", "#6b7580", "#e1e5ea"
WIDTH = 4.3
SMALL = 8.5
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


@dataclass(frozen=True)
class Panel:
    """One pair of axes: its title, its height in inches, and what draws it."""

    title: str
    height: float
    draw: Callable[[Axes], object]


class Plot(Figure):
    """A Figure that shows in a notebook although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def figure(panels: Sequence[Panel], otherwise: str = "") -> Figure:
    """The panels in a grid; without any, the sentence `otherwise`."""
    if not panels:
        empty = Plot(figsize=(WIDTH, 0.8), facecolor="white")
        empty.text(0.5, 0.5, textwrap.fill(otherwise, 55), ha="center", va="center", color=INK)
        return empty
    columns = 1 if len(panels) == 1 else 2 if len(panels) <= 4 else 3
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    heights = [max(panel.height for panel in row) for row in rows]
    plot = Plot(figsize=(WIDTH * columns, sum(heights)), layout="constrained", facecolor="white")
    parts = plot.subfigures(len(rows), columns, squeeze=False, height_ratios=heights)
    for panel, part in zip(panels, parts.flat, strict=False):
        if panel.title:
            style: dict[str, Any] = {"fontsize": 10, "fontweight": "bold", "color": INK}
            part.suptitle(shorten(panel.title, 44), x=0.01, ha="left", **style, **_LITERAL)
        _draw(panel, part.add_subplot(facecolor="white"))
    return plot


def _draw(panel: Panel, axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL)
    axes.set_axisbelow(True)
    panel.draw(axes)
    if handles := axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(handles),
            frameon=False,
            fontsize=SMALL,
            labelcolor=INK,
            borderaxespad=0,
            columnspacing=0.9,
            handlelength=1.3,
            handletextpad=0.4,
        )


def shorten(text: object, most: int) -> str:
    """Printable text of at most `most` characters. Both ends are kept: either may differ."""
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(plain) <= most:
        return plain
    return f"{plain[: most // 2]}…{plain[most // 2 + 1 - most :]}"


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Put one name on each row, the first at the top."""
    axes.set_yticks(range(len(names)), [shorten(name, 28) for name in names], **_LITERAL)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x", color=PALE)


def name_axis(axis: Any, title: str, percent: bool = False, whole: bool = False) -> None:
    """Title a numeric axis, and give it a few ticks that are written out in full."""
    axis.set_label_text(shorten(title, 52), fontsize=SMALL, color=INK, **_LITERAL)
    axis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(_percent_tick if percent else _tick))


def rows_height(count: int, each: float = 0.24) -> float:
    """The height of a panel of `count` rows."""
    return 1.05 + each * max(count, 2)


def _tick(value: float, _: object = None) -> str:
    size = math.floor(math.log10(abs(value))) if value else 0
    power, suffix = (9, "bn") if size >= 9 else (6, "m") if size >= 6 else (0, "")
    return f"{round(value / 10**power, 12) + 0.0:,.7g}{suffix}".replace("-", "−")


def _percent_tick(value: float, _: object) -> str:
    return f"{_tick(100 * value)}%"
