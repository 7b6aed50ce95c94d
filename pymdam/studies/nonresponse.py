"""Mechanisms that remove units and items from a sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.errors import OptionError, listing
from pymdam.studies.columns import evaluate
from pymdam.survey.encoded_survey import Table


@dataclass(frozen=True)
class Logistic:
    """Nonresponse that follows a logistic model.

    Parameters
    ----------
    log_odds
        An expression, such as ``"-1.6 + 0.5 * voted"``.
    rate
        Add the constant at which, on average, this share of the sample is missing.

    Examples
    --------
    >>> from pymdam import studies
    >>> unit = studies.Logistic("-1.5 * voted", rate=0.3)
    """

    log_odds: str
    rate: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < self.rate < 1):
            raise OptionError(f"rate must lie between 0 and 1, not {self.rate!r}.")


Mechanism = float | Logistic | Callable[[pd.DataFrame], Any]
"""The probability of being missing: a constant, a `Logistic`, or a function of the full sample."""


def settle(mechanism: Mechanism, pilot: Table, subject: str) -> Mechanism:
    """Check a mechanism on a large sample, and turn any `rate` into a constant."""
    from scipy.optimize import brentq
    from scipy.special import expit

    probabilities(mechanism, pilot, subject)
    if not isinstance(mechanism, Logistic) or mechanism.rate is None:
        return mechanism
    log_odds, rate = evaluate(mechanism.log_odds, pilot), mechanism.rate
    reach = 40 + np.abs(log_odds[np.isfinite(log_odds)]).max(initial=0)
    shift = brentq(lambda shift: expit(log_odds + shift).mean() - rate, -reach, reach)
    return Logistic(f"{shift:.8f} + ({mechanism.log_odds})")


def probabilities(mechanism: Mechanism, sample: Table, subject: str) -> Floats:
    """Each sampled unit's probability that `subject` is missing."""
    from scipy.special import expit

    rows = len(sample.data)
    if isinstance(mechanism, Logistic):
        found = expit(evaluate(mechanism.log_odds, sample))
    elif callable(mechanism):
        found = np.asarray(mechanism(sample.data.copy()), dtype=float)
    elif isinstance(mechanism, Real):
        found = np.full(rows, float(mechanism))
    else:
        raise OptionError(
            f"the nonresponse of {subject} cannot be {mechanism!r}. Give a probability, "
            "Logistic('log odds'), or a function of the sample."
        )
    if found.shape != (rows,):
        raise OptionError(
            f"the nonresponse of {subject} must give a probability for each of {rows:,} rows, "
            f"and gives an array of shape {found.shape}."
        )
    if (bad := ~((found >= 0) & (found <= 1))).any():
        raise OptionError(
            f"the nonresponse of {subject} must give probabilities from 0 to 1, and gives "
            f"{listing(np.unique(found[bad]), most=3)}. An empty cell in a column gives nan."
        )
    return found
