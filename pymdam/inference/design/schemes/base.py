"""What every variance scheme answers."""

from __future__ import annotations

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.inference.bootstrap.resample import Resample
from pymdam.models.linalg import Matrix
from pymdam.survey.design.sample import Sample


class Scheme:
    """A way to estimate the variance that is due to sampling.

    Wherever `domains` and `count` are given, the first numbers each row's domain from 0, and
    holds `count` for a row in none.
    """

    sample: Sample
    description: str
    """The design as a noun phrase."""
    fractions: Floats
    """Each row's probability of selection as far as the design declares it, and otherwise 0."""
    fixed_sizes = True
    """Whether each stratum's number of PSUs was fixed before sampling."""
    clusters: Codes | None = None
    """Each row's PSU, where the variance is formed from the totals of PSUs."""
    has_lonely_psus = False
    """Whether the rule for strata with one PSU has any effect."""
    resample_inflation = 1.0
    """What multiplies the variance over resamples, for strata that cannot be resampled."""

    def covariance(
        self, scores: Matrix, weights: Floats, domains: Codes | None = None, count: int = 1
    ) -> Floats:
        """The covariance of the column sums of `scores`, which are values times weights.

        `weights` are those before calibration. With `domains`, the columns come in `count` equal
        blocks, each of which is 0 outside its own domain.
        """
        raise NotImplementedError

    def resample(self, rng: np.random.Generator, number: int = 0) -> Resample:
        """Bootstrap sample `number`, over which a total has the variance of `covariance`."""
        raise NotImplementedError

    def source(self, columns: int) -> str:
        """What gives the variances of so many totals at once, in words."""
        raise NotImplementedError

    @property
    def design_df(self) -> int:
        """The degrees of freedom of the whole sample, at least 1."""
        raise NotImplementedError

    def check(self) -> None:
        """Refuse a design for which `covariance` has no answer."""

    def given_resamples(self) -> int | None:
        """The number of bootstrap samples, if the file fixes it."""
        return None

    def total_variances(self, values: Floats, weights: Floats) -> Floats:
        """The variance of the weighted total of each column of `values`.

        There is always an answer, and it does not depend on the rule for lonely PSUs.
        """
        return self._variances(np.reshape(values, (len(weights), -1)) * weights[:, None], weights)

    def df(self, domains: Codes, count: int) -> tuple[Floats, Codes]:
        """Each domain's degrees of freedom, and its number of PSUs.

        Without clusters, they are the design's, or the members less one if that is fewer.
        """
        members = np.bincount(domains, minlength=count + 1)[:count]
        return np.clip(members - 1.0, 1, self.design_df), members

    def quantile_df(self, domains: Codes, count: int) -> Floats:
        """The degrees of freedom behind each domain's Woodruff interval."""
        return self.df(domains, count)[0]

    def effective_sizes(self, weights: Floats, domains: Codes, count: int) -> Floats:
        """Three rows, by domain: its members, its effective size, and the df of its weights.

        With ``a = w² (1 - f)``, a unit's part in the variance of a total:

        1. The effective size is Kish's (1965), ``sum(w)² / sum(a)``.
        2. The df are Satterthwaite's (1946) less one, ``sum(a)² / sum(a²) - 1``. With equal weights
           that is the members less one, which rounding to six places makes exact.
        """
        weights = weights / weights.max()
        parts = weights**2 * (1 - self.fractions)
        members, total, first, second = (
            totals_by(domains, values, count + 1)[:count]
            for values in (np.ones(len(weights)), weights, parts, parts**2)
        )
        kish = np.divide(total**2, first, out=np.full(count, np.inf), where=first > 0)
        allowed = np.divide(first**2, second, out=np.full(count, np.inf), where=first > 0)
        return np.array([members, kish, np.maximum(np.round(allowed, 6) - 1, 1)])

    def _variances(self, scores: Floats, weights: Floats) -> Floats:
        return self.covariance(scores, weights).diagonal().copy()
