"""Our figures beside published ones."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd

TOLERANCE = 3
LEGEND = (
    "Cells read: ours (published). * marks a difference of more than the published rounding plus "
    f"{TOLERANCE} Monte Carlo standard errors of the difference."
)
_OPTIONAL = ("mc_error", "published", "published_error", "rounding")


def published_figures(name: str) -> pd.DataFrame:
    """A table that ships with the package. The README beside it credits each one."""
    with (resources.files(__package__) / "results" / name).open("rb") as file:
        return pd.read_csv(file)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One printed table.

    Parameters
    ----------
    cells
        A row for each cell: its ``row`` and ``column`` labels, and ``ours``. Optionally our
        ``mc_error``, the ``published`` figure (empty where there is none), that figure's own
        simulation error ``published_error``, its ``rounding`` (half its last digit), and the
        ``replicates`` behind our error, which widen the tolerance by Student's t when few.
    style
        The format of the numbers. A column ``style`` in `cells` overrides it cell by cell.
    heading
        What the rows are.
    """

    cells: pd.DataFrame
    style: str = ".3f"
    heading: str = "estimand"

    def tidy(self) -> pd.DataFrame:
        """Every cell in full, and whether it ``differs`` from the published figure."""
        from scipy.special import ndtr, stdtrit

        table = self.cells.reindex(columns=["row", "column", "ours", *_OPTIONAL])
        table = table.fillna({"published_error": 0.0, "rounding": 0.0})
        if "mc_error" not in self.cells:
            table["mc_error"] = 0.0
        error = np.hypot(table["mc_error"], table["published_error"])
        multiple = TOLERANCE
        if "replicates" in self.cells:
            multiple = stdtrit(self.cells["replicates"] - 1.0, ndtr(TOLERANCE))
        gap = (table["ours"] - table["published"]).abs()
        table["differs"] = gap > (table["rounding"] + multiple * error) * (1 + 1e-9)
        return table.reset_index(drop=True)

    def wide(self) -> pd.DataFrame:
        """The table as text, for people."""
        table = self.tidy()
        styles = self.cells.reindex(columns=["style"])["style"].astype(object)
        table["text"] = [
            _text(ours, published, differs, style if isinstance(style, str) else self.style)
            for ours, published, differs, style in zip(
                table["ours"], table["published"], table["differs"], styles, strict=True
            )
        ]
        wide = table.pivot(index="row", columns="column", values="text")
        wide = wide.reindex(index=table["row"].unique(), columns=table["column"].unique())
        return wide.fillna("").rename_axis(index=self.heading, columns=None).reset_index()


def _text(ours: float, published: float, differs: bool, style: str) -> str:
    def number(value: float) -> str:
        return "-" if np.isnan(value) else format(value, f"z{style}")

    theirs = "" if np.isnan(published) else f" ({number(published)})"
    return f"{number(ours)}{theirs}{' *' if differs else ''}"
