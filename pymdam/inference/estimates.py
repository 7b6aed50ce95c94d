"""The estimators, as methods of an imputation."""

from __future__ import annotations

from pymdam.survey.result import Result


class Estimates:
    """Pooled design-based estimates from `result`."""

    result: Result
