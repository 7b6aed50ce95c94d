"""How well each method did, with the Monte Carlo error of every figure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.errors import counted

MEASURES = (
    "estimate",
    "bias",
    "relative_bias",
    "relative_rmse",
    "coverage",
    "variance",
    "estimated_variance",
    "variance_ratio",
    "width",
)
_COLUMNS = [name for measure in MEASURES for name in (measure, f"{measure}_mc_error")]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `Study.run`.

    Attributes
    ----------
    estimates
        A row for each replicate, method and estimand: truth, estimate, se, ci_low, ci_high,
        and Rubin's within and between. Where a method failed, they are empty.
    failures, warnings
        A row for each error, and for each kind of warning, in each replicate and method.
    samples
        A row for each replicate: the sample's size, and its unit and item nonresponse rates.
    seconds
        Each method's processor time over all replicates. Imputations that several methods
        share are charged to the first.
    """

    estimates: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    samples: pd.DataFrame
    seconds: pd.Series
    seed: int

    def summary(self) -> pd.DataFrame:
        """Bias, variance and coverage, each with its Monte Carlo error.

        Returns
        -------
        DataFrame
            A row for each method and estimand.

        Examples
        --------
        >>> import pymdam as md
        >>> study = md.studies.Study(
        ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
        ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
        ... )
        >>> study.run(replicates=3).summary()["estimand"].tolist()
        ['age']
        """
        return performance(self.estimates)

    def overview(self) -> pd.DataFrame:
        """The summary, condensed over all estimands whose estimates vary.

        Returns
        -------
        DataFrame
            A row for each method.

        Examples
        --------
        >>> import pymdam as md
        >>> study = md.studies.Study(
        ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
        ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
        ... )
        >>> len(study.run(replicates=3).overview())
        1
        """
        return overview(self.summary())

    def __repr__(self) -> str:
        sizes = self.samples.mean()
        lines = [
            f"Simulation: {counted(len(self.samples), 'replicate')}, seed {self.seed}; on average "
            f"{sizes['size']:,.0f} units, {sizes['unit_rate']:.1%} unit and "
            f"{sizes['item_rate']:.1%} item nonresponse",
            self.overview().to_string(index=False, float_format="{:.3f}".format),
            *self.failure_notes(),
        ]
        return "\n".join(lines)

    def failure_notes(self) -> list[str]:
        """What went wrong.

        Returns
        -------
        list of str
            A sentence for each method that failed in some replicates.

        Examples
        --------
        >>> import pymdam as md
        >>> study = md.studies.Study(
        ...     md.demo_survey(300).population, md.studies.Stratified(300), ["age", "voted"],
        ...     {"tilt": "tilt"}, {"age": md.studies.Mean("age")}, margins=["voted"], unit=0.3,
        ... )
        >>> study.run(replicates=3).failure_notes()
        []
        """
        return [
            f"{method!r} failed in {own['replicate'].nunique():,} of "
            f"{counted(len(self.samples), 'replicate')}, which its figures leave out. "
            f"The first time: {own['error'].iloc[0]}"
            for method, own in self.failures.groupby("method", sort=False)
        ]


def performance(estimates: pd.DataFrame) -> pd.DataFrame:
    """Bias, relative RMSE, coverage, variances and width, each with its ``_mc_error``.

    `variance` is that of the estimates over replicates, `estimated_variance` the mean squared
    standard error, and `variance_ratio` the second over the first. Relative figures are
    fractions of the truth. Errors come from each replicate's influence on the figure, so they
    do not assume normal estimates. `replicates` counts those used, and `failed` the rest.
    """
    rows = []
    for (method, estimand), own in estimates.groupby(["method", "estimand"], sort=False):
        truth, numbers = own["truth"].iloc[0], own[["estimate", "se", "ci_low", "ci_high"]]
        usable = numbers.to_numpy()[np.isfinite(numbers.to_numpy()).all(axis=1)]
        figures = _figures(truth, *usable.T) if len(usable) else [np.nan] * len(_COLUMNS)
        rows.append([method, estimand, truth, len(usable), len(own) - len(usable), *figures])
    labels = ["method", "estimand", "truth", "replicates", "failed"]
    return pd.DataFrame(rows, columns=[*labels, *_COLUMNS])


def overview(summary: pd.DataFrame) -> pd.DataFrame:
    """The range of each method's figures. A calibrated margin, which never varies, is left out."""
    varies = ~_negligible(np.sqrt(summary["variance"]), summary["truth"])
    table = summary.assign(
        bias=summary["relative_bias"].abs(),
        coverage=summary["coverage"].where(varies),
        in_sd=summary["bias"].abs() / np.sqrt(summary["variance"]).where(varies),
    )
    return table.groupby("method", sort=False, as_index=False).agg(
        failed=("failed", "max"),
        max_relative_bias=("bias", "max"),
        median_relative_rmse=("relative_rmse", "median"),
        min_coverage=("coverage", "min"),
        mean_coverage=("coverage", "mean"),
        min_ratio=("variance_ratio", "min"),
        median_ratio=("variance_ratio", "median"),
        max_ratio=("variance_ratio", "max"),
        max_bias_in_sd=("in_sd", "max"),
    )


def _negligible(amount: Floats | float, truth: float) -> np.ndarray:
    """Whether an amount is no more than what calibration leaves unsolved."""
    return np.abs(amount) <= 1e-7 * np.abs(truth)


def _figures(truth: float, estimate: Floats, se: Floats, low: Floats, high: Floats) -> list[float]:
    count, errors = len(estimate), estimate - truth

    def mean(values: Floats) -> Floats:
        spread = np.std(values, ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return np.array([np.mean(values), spread])

    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (estimate - estimate.mean()) ** 2 * count / (count - 1)
        variance, estimated, square = mean(squares), mean(se**2), mean(errors**2)
        rmse = np.sqrt(square[0])
        ratio = np.nan if _negligible(np.sqrt(variance[0]), truth) else estimated[0] / variance[0]
        scale = abs(truth) or np.nan
        figures = [
            mean(estimate),
            mean(errors),
            mean(errors) / scale,
            np.array([rmse, square[1] / (2 * rmse) if rmse else 0.0]) / scale,
            mean(((low <= truth) & (truth <= high)) | _negligible(errors, truth)),
            variance,
            estimated,
            np.array([ratio, mean(se**2 - ratio * squares)[1] / variance[0]]),
            mean(high - low),
        ]
    return np.concatenate(figures).tolist()
