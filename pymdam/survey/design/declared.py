"""The sampling design, as the user declares it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_choice, check_count, check_switch, is_positive
from pymdam.errors import DesignError

Columns = Any
"""The name of a column, or a list with one for each stage of sampling."""
WEIGHT_RULES = ("known", "remainder", "adjusted")
LONELY_PSU = ("error", "certainty", "adjust", "adjust-zero", "average")
# Each type's scale, from the number of replicates and Fay's coefficient, as in R survey.
_SCALES: dict[str, Callable[[int, Any], float]] = {
    "brr": lambda count, rho: 1 / count,
    "fay": lambda count, rho: 1 / (count * (1 - rho) ** 2),
    "jk1": lambda count, rho: (count - 1) / count,
    "jkn": lambda count, rho: 1.0,
    "bootstrap": lambda count, rho: 1 / (count - 1),
    "successive-difference": lambda count, rho: 4 / count,
}
_TYPE_SPELLINGS = {
    "jackknife": "jk1",
    "sdr": "successive-difference",
    "successive_difference": "successive-difference",
}


@dataclass(frozen=True)
class Replicates:
    """Replicate weights on the file, described as for R survey's ``svrepdesign``.

    Parameters
    ----------
    columns
        The columns of full replicate weights, or a regular expression that matches them.
    type
        "brr", "fay", "jk1", "jkn", "bootstrap" or "successive-difference".
    rho
        Fay's coefficient.
    scale, rscales
        The variance is ``scale`` times the sum of ``rscales`` times the squared deviations.
        `scale` defaults to the type's own; "jkn" needs `rscales`.
    mse
        Take deviations from the full-sample estimate, not from the replicates' mean. Default:
        for "successive-difference" alone, as in the Census Bureau's formula.
    df
        Degrees of freedom, where the survey's documentation gives them.

    Examples
    --------
    >>> import pymdam as md
    >>> design = md.Design("w", replicates=md.Replicates("brrwt[0-9]+", "fay", rho=0.5))
    """

    columns: Sequence[Hashable] | str
    type: str
    rho: float | None = None
    scale: float | None = None
    rscales: Sequence[float] | None = None
    mse: bool | None = None
    df: int | None = None

    def __post_init__(self) -> None:
        kind = str(self.type).lower()
        object.__setattr__(self, "type", _TYPE_SPELLINGS.get(kind, kind))
        check_choice("the replicates' type", self.type, _SCALES)
        check_switch("mse", self.mse, optional=True)
        if self.mse is None:
            object.__setattr__(self, "mse", self.type == "successive-difference")
        if not isinstance(self.columns, str):
            object.__setattr__(self, "columns", tuple(self.columns))
        if self.rscales is not None:
            object.__setattr__(self, "rscales", tuple(np.ravel(self.rscales).tolist()))
        if self.type == "fay" and not (isinstance(self.rho, Real) and 0 <= float(self.rho) < 1):
            raise DesignError(
                f"Fay's replicates need rho, at least 0 and below 1, not {self.rho!r}. "
                "The survey's documentation gives it; 0.3 and 0.5 are usual."
            )
        if self.type != "fay" and self.rho is not None:
            raise DesignError("rho belongs to Fay's method. Use type='fay', or leave rho out.")
        if self.type == "jkn" and self.rscales is None:
            raise DesignError(
                "'jkn' replicates need rscales: (n - 1) / n for each replicate, where its "
                "stratum has n PSUs. Without strata, use type='jk1'."
            )
        if self.scale is not None and not is_positive(self.scale):
            raise DesignError(f"the replicates' scale must be positive, not {self.scale!r}.")
        if self.df is not None:
            check_count("the replicates' df", self.df)

    def scales(self, count: int) -> Floats:
        """What multiplies each of `count` replicates' squared deviation."""
        each = np.asarray(self.rscales or (1.0,), dtype=float)
        if len(each) not in (1, count) or not np.all(each >= 0):
            raise DesignError(
                f"rscales must be one number of 0 or more for each of the {count} replicates, "
                f"and has {len(each)} values."
            )
        # A jackknife's rscales hold its (n - 1) / n already.
        kind = "jkn" if self.type == "jk1" and self.rscales is not None else self.type
        return (self.scale or _SCALES[kind](count, self.rho)) * np.broadcast_to(each, count)


@dataclass(frozen=True)
class Design:
    """How the sample was drawn and weighted.

    Parameters
    ----------
    weight
        The column of weights. Without one, weights are equal within each stratum.
    strata, psu
        The columns of strata and of clusters. Cluster ids are nested in strata. For several stages
        of sampling, `psu` is a list from the first to the last, each nested in the one before.
    stratum_size
        The column with each stratum's population count of PSUs, or its sampling fraction: R
        survey's ``fpc``. In a list, each further column counts a stage's units within their
        cluster. One more than `psu` has counts the households, or without any the rows. A stage
        that has none was drawn with replacement.
    sampling
        "replacement" or "poisson".
    population
        The population size N. Default: the sum of a margin's totals, else of the weights.
    nonrespondent_weights
        "known": nonrespondents have design weights on the file. "remainder": respondents
        have design weights, and nonrespondents share the rest of N. "adjusted": the weights
        are already adjusted for nonresponse (Yang and Reiter 2025, equation 5.1).
    lonely_psu
        The variance of a stratum with one PSU: "error", "certainty", "adjust" or "average", as in R
        survey 4.4-1 and later. "adjust-zero" is the "adjust" of its earlier versions.
    replicates
        A `Replicates`, or a dictionary of its arguments. Variances then come from them.
    keep_certainty
        Calibration leaves a unit that was sampled with certainty at the weight 1. If there are
        such units, and each stratum is a simple random sample, it keeps the strata's sizes too.
    calibration_bounds
        The least and the greatest factor by which calibration may change a weight, as (0.5, 2),
        once the weights are scaled to the population.
    household
        The column of households. Rows with the same value live together and share a weight. It is
        the PSU where none is given.
    later_stages
        Not to be given. In a result, `psu` and `stratum_size` are those of the first stage, and
        this has the pair for each other.

    Examples
    --------
    >>> import pymdam as md
    >>> design = md.Design(weight="wtssall", strata="vstrat", psu="vpsu")
    >>> design = md.Design(psu=["school", "class"], stratum_size=["n_schools", "n_classes"])
    """

    weight: Hashable | None = None
    strata: Hashable | None = None
    psu: Columns = None
    stratum_size: Columns = None
    sampling: str = "replacement"
    population: float | None = None
    nonrespondent_weights: str | None = None
    lonely_psu: str = "error"
    replicates: Replicates | None = None
    keep_certainty: bool = True
    calibration_bounds: Sequence[float] | None = None
    household: Hashable | None = None
    later_stages: tuple[tuple[Hashable, Hashable], ...] = field(default=(), metadata={"own": True})

    def __post_init__(self) -> None:
        for role in ("weight", "strata", "psu", "stratum_size", "household"):
            given, staged = getattr(self, role), role in ("psu", "stratum_size")
            names = given if staged and isinstance(given, list) else [given]
            if not all(isinstance(name, Hashable) for name in names):
                raise DesignError(
                    f"{role} must be the name of one column{' for each stage' * staged}, not a "
                    f"{type(given).__name__}. Put the values in a column first."
                )
        check_choice("sampling", self.sampling, ("replacement", "poisson"))
        check_switch("keep_certainty", self.keep_certainty)
        if self.calibration_bounds is not None:
            object.__setattr__(self, "calibration_bounds", _as_bounds(self.calibration_bounds))
        check_choice("lonely_psu", self.lonely_psu, LONELY_PSU)
        if self.nonrespondent_weights is not None:
            check_choice("nonrespondent_weights", self.nonrespondent_weights, WEIGHT_RULES)
        if self.population is not None and not is_positive(self.population):
            raise DesignError(f"population must be a positive number, not {self.population!r}.")
        staged_by = (self.psu, self.stratum_size, self.household)
        if self.sampling == "poisson" and staged_by != (None, None, None):
            raise DesignError(
                "Poisson sampling draws units one by one, so it has no psu or stratum_size, and no "
                "household. Leave those out, or use sampling='replacement'."
            )
        if self.replicates is not None:
            object.__setattr__(self, "replicates", _as_replicates(self.replicates))
            if self.weight is None:
                raise DesignError("replicate weights need the full-sample weight too: set weight.")

    @property
    def clusters(self) -> list[Hashable]:
        """The columns of clusters in a result, from the first stage to the last."""
        return [n for n in (self.psu, *(ids for ids, _ in self.later_stages)) if n is not None]

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that the design names."""
        named = [self.weight, self.strata]
        for given in (self.psu, self.stratum_size, *map(list, self.later_stages), self.household):
            named += given if isinstance(given, list) else [given]
        if self.replicates is not None and not isinstance(self.replicates.columns, str):
            named += self.replicates.columns
        return tuple(dict.fromkeys(name for name in named if name is not None))


def _as_bounds(given: object) -> tuple[float, float]:
    ends = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    numbers = [float(end) for end in ends if isinstance(end, Real)]
    if len(ends) != 2 or len(numbers) != 2 or not 0 <= numbers[0] < 1 < numbers[1]:
        raise DesignError(
            "calibration_bounds must be a factor below 1 and one above it, such as (0.5, 2), "
            f"not {given!r}."
        )
    return numbers[0], numbers[1]


def _as_replicates(given: object) -> Replicates:
    if isinstance(given, Replicates):
        return given
    if isinstance(given, Mapping) and {"columns", "type"} <= set(given):
        for key in given:
            check_choice("a key of replicates", key, list(Replicates.__dataclass_fields__))
        return Replicates(**given)
    raise DesignError(
        "replicates must give both the columns and their type, on which the variance depends: "
        "for example Replicates(columns=['rw1', 'rw2', ...], type='brr')."
    )
