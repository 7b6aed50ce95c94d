"""Primary sampling units (PSUs) drawn within strata, and any stages of sampling within them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, first_rows, totals_by
from pymdam.errors import DesignError, counted, listing
from pymdam.inference.bootstrap.resample import Resample
from pymdam.inference.design.schemes import samplics_adapter
from pymdam.inference.design.schemes.base import Scheme
from pymdam.models.linalg import Matrix, dense, gram, sums_by
from pymdam.survey.design.sample import Sample

# A resample takes (n - 1) / (1 - f) PSUs. Past this sampling fraction f, that would be over 20
# times the stratum, for under 5% of its variance with replacement, so the stratum is kept whole.
_NEARLY_ALL = 0.95


class Stages(Scheme):
    """`rule` is the design's `lonely_psu`: what to do with a stratum that has one PSU.

    `strata` has each PSU's stratum, and ends with the PSUs that have no row in scope. For each
    stratum, `counts` has its PSUs, `fpc` the finite population correction ``1 - f``, and
    `lonely` whether it has one PSU drawn from several.

    `later` is the next stage, whose strata are these PSUs. Its `fpc` is multiplied by each one's
    chance of being `reached`: the product of the sampling fractions above it.
    """

    def __init__(self, sample: Sample, rule: str, reached: Floats | float = 1.0) -> None:
        self.sample, self.rule, self.clusters = sample, rule, sample.psu
        self.strata = sample.strata if sample.psu is None else sample.strata[first_rows(sample.psu)]
        if sample.empty_psus is not None:
            self.clusters = np.arange(len(self.strata)) if sample.psu is None else sample.psu
            empty = np.repeat(np.arange(len(sample.empty_psus)), sample.empty_psus)
            self.strata = np.concatenate([self.strata, empty])
        self.counts, self.lonely = sample.psu_counts, sample.lonely
        self.fpc, self.fractions = reached * (1 - sample.stratum_fractions), sample.fractions
        self.has_lonely_psus = any(stage.lonely.any() for stage in sample.stages)
        self.later: Stages | None = None
        if (within := sample.within) is not None:
            chances = (reached * sample.stratum_fractions)[sample.strata[first_rows(within.strata)]]
            # R survey's "adjust" measures a lone unit from the mean of its cluster: from itself.
            self.later = Stages(within, "certainty" if rule == "adjust" else rule, chances)
        if rule == "average" and not self.lonely.all():
            self.resample_inflation = 1 / (1 - self.lonely.mean())
        units = "units" if sample.psu is None else counted(self.counts.sum(), "cluster")
        strata = f" in {len(self.counts):,} strata" if len(self.counts) > 1 else ""
        replacement = "with" if sample.stratum_size is None else "without"
        self.description = f"sampling of {units}{strata} {replacement} replacement"
        for stage, own in zip(sample.later_stages, sample.stages[1:], strict=True):
            units = counted(own.psu_counts.sum(), "unit" if stage.own else "cluster")
            replacement = "without" if stage.fractions.any() else "with"
            self.description += f", then of {units} within them {replacement} replacement"

    def check(self) -> None:
        self._check_later()
        if self.lonely.all() and not self.rule.startswith("adjust"):
            raise DesignError(
                "every stratum has one PSU, so none shows how much PSUs vary. Merge strata in "
                "pairs, or use lonely_psu='adjust', which overstates the variance."
            )
        if self.lonely.any() and self.rule == "error":
            names = listing(self.sample.stratum_names[h] for h in np.flatnonzero(self.lonely))
            raise DesignError(
                f"there is one PSU in stratum {names}, so no variance can be estimated. Merge it "
                "with a similar stratum, or set lonely_psu to 'certainty', 'adjust' or 'average', "
                "in the Design or in this call."
            )

    def _check_later(self) -> None:
        for stage, own in zip(self.sample.later_stages, self.sample.stages[1:], strict=True):
            if own.lonely.any() and self.rule in ("error", "average"):
                raise DesignError(
                    f"one unit of several was sampled in {counted(own.lonely.sum(), 'cluster')} of "
                    f"{stage.within!r}, so no variance can be estimated there. Set lonely_psu to "
                    "'certainty' or 'adjust-zero', in the Design or in this call; 'average' is for "
                    "the first stage alone."
                )

    def covariance(
        self, scores: Matrix, weights: Floats, domains: Codes | None = None, count: int = 1
    ) -> Floats:
        """The sum over the stages (Särndal, Swensson and Wretman 1992, sections 4.3 and 4.4).

        The covariance between PSUs holds the share ``1 - f`` of what is due to sampling within
        them. So each PSU adds f times its own covariance, which is found in the same way.
        """
        own = self._of_stage(scores, domains, count)
        if self.later is None:
            return own
        self._check_later()  # donors can leave a cluster one unit in this imputation alone
        return own + self.later.covariance(scores, weights, domains, count)

    def _of_stage(self, scores: Matrix, domains: Codes | None, count: int) -> Floats:
        """The covariance between PSUs (Wolter 2007, chapter 2).

        1. Sum the scores within each PSU, to z.
        2. Each stratum of n PSUs adds ``(1 - f) n / (n - 1) sum (z - mean)(z - mean)'``.
        3. A lonely PSU adds nothing under "certainty"; the mean of the other strata's terms under
           "average"; ``(1 - f) z z'`` under "adjust-zero"; and the same about the mean of all
           PSUs under "adjust". As in R survey 4.4-1 and later, these rules see only the strata
           that hold a member of the column's domain.
        """
        totals = self._totals(scores)
        if samplics_adapter.is_chosen(self.counts, totals.shape[1]):
            covariance = samplics_adapter.between_psus(dense(totals), self.strata, self.fpc)
        else:
            covariance = self._between_psus(totals)
        if self.rule == "certainty" or not self.lonely.any():
            return covariance
        touched = np.ones((len(self.counts), len(covariance)), dtype=bool)
        if domains is not None:
            touched = self._touched(domains, count).repeat(len(covariance) // count, axis=1)
        if self.rule == "average":
            strata, usable = touched.sum(axis=0), touched[~self.lonely].sum(axis=0)
            factors = np.where(strata == usable, 1.0, strata / np.where(usable, usable, np.nan))
            return covariance * np.sqrt(np.outer(factors, factors))
        alone = np.flatnonzero(self.lonely[self.strata])
        deviations, strata = dense(totals[alone]), self.strata[alone]
        if self.rule == "adjust":
            means = np.ravel(totals.sum(axis=0)) / np.maximum(self.counts @ touched, 1)
            deviations = deviations - means * touched[strata]
        return covariance + gram(deviations, self.fpc[strata])

    def source(self, columns: int) -> str:
        chosen = samplics_adapter.is_chosen(self.counts, columns)
        return f"linearisation, by {'samplics' if chosen else 'the built-in formula'}"

    @property
    def design_df(self) -> int:
        """PSUs less strata."""
        return max(int(np.sum(self.counts - 1)), 1)

    def df(self, domains: Codes, count: int) -> tuple[Floats, Codes]:
        """With clusters, the PSUs less the strata that hold members, as in R survey's ``degf``."""
        if self.clusters is None:
            return super().df(domains, count)
        domain, psu = _distinct_pairs(domains, self.clusters, len(self.strata))
        with_stratum = _distinct_pairs(domain, self.strata[psu], len(self.counts))[0]
        psus = np.bincount(domain, minlength=count + 1)[:count]
        return np.maximum(psus - np.bincount(with_stratum, minlength=count + 1)[:count], 1.0), psus

    def quantile_df(self, domains: Codes, count: int) -> Floats:
        """R survey's ``degf`` of each domain, unless that is under half of `df`.

        Without clusters it is the members less the strata that hold any, and can fall to 0.
        """
        df, psus = self.df(domains, count)
        from_r = psus - self._touched(domains, count).sum(axis=0)
        return np.where(from_r >= df / 2, from_r, df)

    def resample(self, rng: np.random.Generator, number: int = 0) -> Resample:
        """The bootstrap of Rao and Wu (1988).

        1. Draw ``k = (n - 1) / (1 - f)`` of each stratum's n PSUs with replacement. At that size
           their rescaling leaves only the factor ``n / k`` on the weights.
        2. Under the "adjust" rules, a lonely PSU has the factor ``1 ± sqrt(1 - f)``.
        3. A PSU whose factor is 2 or more is repeated instead, so that a resample is as large as
           the sample, and as noisy to impute (Saigo, Shao and Sitter 2001).
        4. Later stages are resampled by `_draw_within`, alike in every copy of a PSU.
        """
        psus, factors = self._draw_psus(rng)
        overall = 1.0
        if self.rule.startswith("adjust"):
            changes = self.lonely * rng.choice([-1, 1], len(factors)) * np.sqrt(self.fpc)
            factors += changes
            if self.rule == "adjust":
                # Keeping the count of PSUs measures each lonely one from their mean, not from 0.
                overall = self.counts.sum() / max(self.counts.sum() + changes.sum(), 1)
        copies = np.floor(factors).clip(factors > 0).astype(np.intp)
        draws = np.repeat(np.arange(len(psus)), copies[self.strata[psus]])
        rows, numbers = psus[draws], None
        if self.clusters is not None:
            sizes = np.bincount(self.clusters, minlength=len(self.strata))
            members = np.split(np.argsort(self.clusters, kind="stable"), sizes.cumsum())
            numbers = np.repeat(draws, sizes[rows])
            rows = np.concatenate([members[psu] for psu in rows] or [rows])
        factors = (overall * factors / np.maximum(copies, 1))[self.sample.strata[rows]]
        if self.later is not None and numbers is not None:
            varied = ~self.lonely | self.rule.startswith("adjust")
            squares = (1 + self.fpc * varied)[self.sample.strata] * self.resample_inflation
            times, each = self.later._draw_within(rng, squares)
            kept = np.repeat(np.arange(len(rows)), times[rows])
            rows, factors, numbers = rows[kept], (factors * each[rows])[kept], numbers[kept]
        return Resample(rows, factors, None if self.sample.psu is None else numbers)

    def _draw_within(self, rng: np.random.Generator, squares: Floats) -> tuple[Codes, Floats]:
        """How often each row is taken at this later stage and those below, and its factor.

        The stages above multiply a row's weight by a number with the mean square `squares`, and so
        multiply this stage's variance by that. With ``p = fpc / squares``, which is at most 1:

        1. With probability p, draw n - 1 of a cluster's n units with replacement, with the factor
           ``n / (n - 1)``. Otherwise keep them all. That gives p times the variance of sampling
           with replacement, and the multipliers the mean square ``1 + p``.
        2. Under "adjust-zero", a lonely unit has the factor ``1 ± sqrt(p)``.
        """
        counts, strata = self.counts, self.sample.strata
        chances = self.fpc / squares[first_rows(strata)]
        chances *= (counts > 1) | (self.rule == "adjust-zero")
        whole = (rng.random(len(counts)) >= chances) | (counts == 1)
        times = np.bincount(self._drawn(rng, counts - 1, whole), minlength=len(self.strata))
        factors = np.where(whole, 1.0, counts / np.maximum(counts - 1, 1))
        factors += (counts == 1) * rng.choice([-1, 1], len(counts)) * np.sqrt(chances)
        times, factors = times[self.clusters] * (factors > 0)[strata], factors[strata]
        if self.later is None:
            return times, factors
        below = self.later._draw_within(rng, squares * (1 + chances[strata]))
        return times * below[0], factors * below[1]

    def _draw_psus(self, rng: np.random.Generator) -> tuple[Codes, Floats]:
        """The PSUs of a resample, and each stratum's factor."""
        counts, fpc, least = self.counts, self.fpc, 1 - _NEARLY_ALL
        if self.later is not None:
            # A stratum that is nearly whole is resampled now and then, so that no stage is lost.
            fpc = np.where(fpc < least, least * (rng.random(len(fpc)) < fpc / least), fpc)
        whole = (fpc < least) | (counts == 1)
        wanted = np.where(whole, 1.0, (counts - 1) / np.where(whole, 1.0, fpc))
        # The variance goes as 1 / k, so that is what the random rounding must keep on average.
        low = np.floor(wanted + 1e-9)
        sizes = (low + (rng.random(len(low)) < (wanted - low) * (low + 1) / wanted)).astype(np.intp)
        return self._drawn(rng, sizes, whole), np.where(whole, 1.0, counts / sizes)

    def _drawn(self, rng: np.random.Generator, sizes: Codes, whole: Bools) -> Codes:
        """So many of each stratum's PSUs, with replacement; or each once, if it is kept `whole`."""
        counts = self.counts
        strata = np.repeat(np.arange(len(counts)), np.where(whole, 0, sizes))
        in_order, starts = np.argsort(self.strata, kind="stable"), np.cumsum(counts) - counts
        drawn = in_order[starts[strata] + rng.integers(counts[strata])]
        return np.sort(np.concatenate([drawn, np.flatnonzero(whole[self.strata])]))

    def _variances(self, scores: Floats, weights: Floats) -> Floats:
        later = 0.0 if self.later is None else self.later._variances(scores, weights)
        if not self.lonely.all():
            own = self._between_psus(self._totals(scores)).diagonal()
            return own / (1 - self.lonely.mean()) + later
        # With one PSU in every stratum, all that can be done is to compare the strata.
        shares = totals_by(self.sample.strata, weights) / weights.sum()
        totals = sums_by(self.sample.strata, scores, len(shares))
        return self.fpc @ (totals - np.outer(shares, scores.sum(axis=0))) ** 2 + later

    def _totals(self, scores: Matrix) -> Matrix:
        return scores if self.clusters is None else sums_by(self.clusters, scores, len(self.strata))

    def _between_psus(self, totals: Matrix) -> Floats:
        counts, strata = self.counts, self.strata
        scales = self.fpc * counts / np.maximum(counts - 1, 1) * (counts > 1)
        sums = sums_by(strata, totals, len(counts))
        if isinstance(totals, np.ndarray):
            return gram(totals - (sums / counts[:, None]).T.take(strata, axis=1).T, scales[strata])
        return gram(totals, scales[strata]) - gram(sums, scales / counts)

    def _touched(self, domains: Codes, count: int) -> Bools:
        """Strata by domains: whether the domain has a member in the stratum."""
        touched = np.zeros((len(self.counts), count + 1), dtype=bool)
        touched[self.sample.strata, domains] = True
        return touched[:, :count]


def _distinct_pairs(first: Codes, second: Codes, size: int) -> tuple[Codes, Codes]:
    return np.divmod(pd.unique(first * size + second), size)
