"""Limits on a job's size, set above what real surveys need, and their overrides."""

from __future__ import annotations

import os

from pymdam.errors import LimitError, OptionError

LIMITS = {
    "rows": 20_000_000,
    "columns": 20_000,
    "levels": 2_000,
    "imputations": 10_000,
    "bytes": 16 * 2**30,
    "cells": 100_000,
    "iterations": 10_000,
    "sweeps": 10_000_000,
    "operators": 2_000,
    "nestings": 200,
    "terms": 20_000,
    "coefficients": 3_000,
}


def limit(name: str) -> int:
    """The limit in force: the environment's PYMDAM_MAX_<NAME>, or the default."""
    text = os.environ.get(_variable(name))
    if text is None:
        return LIMITS[name]
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise OptionError(f"{_variable(name)} must be a number, not {text!r}.") from None


def check_limit(name: str, size: int, subject: str, advice: str = "") -> None:
    """Refuse at once when `subject` has more rows, columns, levels and so on than allowed."""
    if size > limit(name):
        raise LimitError(
            f"{subject} has {size:,} {name}, and the limit is {limit(name):,}. "
            f"{advice + ' ' if advice else ''}"
            f"To go ahead anyway, set the environment variable {_variable(name)}={size}."
        )


def _variable(name: str) -> str:
    return f"PYMDAM_MAX_{name.upper()}"
