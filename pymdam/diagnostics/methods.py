"""The diagnostics, as methods of an imputation."""

from __future__ import annotations

from pymdam.inference.estimates import Estimates


class Diagnostics(Estimates):
    """Tables, plots and the report for `result`."""
