"""From the rounds' figures to a bias, a variance ratio, and their tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.inference.pooling.rubin import Combined, centred

IMPUTATIONS = 2
"""In each round: the fewest that give a variance. More rounds tell more than larger ones."""
LEAST_ROUNDS = 4
"""With fewer, no test could reject."""
MATERIAL = 0.5
"""In standard errors. This bias takes the coverage of a 95% interval to 92%."""
# So does a true variance that is this many times the stated one.
_UNDERSTATED = 1.25
# Of an estimate. Calibration meets a margin more closely than this.
_ROUNDING = 1e-8
# The model by which units are deleted has chance in it too. On the ACS it acted as a share of 0.04.
_LEAST_MODELLED = 0.05


@dataclass(frozen=True)
class Verdict:
    """Figures for each estimate of one table, on the scale of pooling.

    `bias` and its `error` are in the real estimate's standard errors. `spread` is the variance of
    the differences from the truth over the `rounds`, and `between` and `within` are the mean
    variances of Rubin's rules. `within_noise` is the variance of the latter's mean. `complete` is
    the truth's own variance, and `m` the real number of imputations.
    """

    bias: Floats
    error: Floats
    rounds: Codes
    spread: Floats
    between: Floats
    within: Floats
    within_noise: Floats
    complete: Floats
    m: int

    @classmethod
    def of(cls, figures: Floats, real: Combined, m: int, modelled: float, scale: float) -> Verdict:
        """From rounds of four rows: differences, and between, within and complete variances.

        1. The bias is the mean difference, times `scale`.
        2. If imputing is proper, the differences vary by ``(1 + 1 / IMPUTATIONS) B``. B is taken
           from their spread or from Rubin's rules, whichever gives more.
        3. The bias has an error because the rounds are few. It has another because even a sound
           model misses these respondents by chance, the same in every round. With a share f of
           the answers `modelled`, that has a variance of up to f B.
        """
        rounding = np.nan_to_num(_ROUNDING * real.estimate) ** 2 + 1e-100
        figures = figures * (np.abs(figures) > [np.sqrt(rounding), *[rounding] * 3])
        usable = np.isfinite(figures).all(axis=1)
        rounds = usable.sum(axis=0)
        count = np.where(rounds >= LEAST_ROUNDS, rounds, np.nan)
        pairs = [centred(np.where(usable, one, np.nan)) for one in np.swapaxes(figures, 0, 1)]
        difference, between, within, complete = (mean + 0 * count for mean, _ in pairs)
        spread, _, within_spread, _ = ((one**2).sum(axis=0) / (count - 1) for _, one in pairs)
        each = np.maximum(between, spread / (1 + 1 / IMPUTATIONS))
        noise = each * ((1 + 1 / IMPUTATIONS) / count + max(modelled, _LEAST_MODELLED))
        unit = scale / np.sqrt(np.maximum(real.variance, rounding))
        bias, error = difference * unit, np.sqrt(noise) * unit
        return cls(bias, error, rounds, spread, between, within, within_spread / count, complete, m)

    @property
    def p_value(self) -> Floats:
        """For no bias."""
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(self.bias == 0, 0.0, np.abs(self.bias) / self.error)
        return 2 * stdtr(np.maximum(2 * self.rounds - 1, 1), -t)

    @property
    def stated(self) -> Floats:
        """The variance that Rubin's rules give."""
        return self.within + (1 + 1 / self.m) * self.between

    @property
    def added(self) -> Floats:
        """The variance that the losses truly add, had there been `m` imputations."""
        return np.maximum(self.spread - (1 / IMPUTATIONS - 1 / self.m) * self.between, 0)

    @property
    def variance_ratio(self) -> Floats:
        """The stated variance over the true one; 1 for an estimate that is fixed."""
        true = self.complete + self.added
        return np.where(true == 0, 1.0, self.stated / np.where(true, true, 1))

    def biased(self, level: float) -> Bools:
        """Where the bias is material, and significant at this `level`."""
        return (np.abs(self.bias) >= MATERIAL) & (self.p_value < level)

    def understated(self, level: float) -> Bools:
        """Where the true variance exceeds `_UNDERSTATED` times the stated, at this `level`.

        The excess is a sum of mean squares, so its lower limit is that of Ting et al. (1990):
        the excess, less the root sum of squares of each term's distance to its own limit.
        """
        from scipy.special import chdtri, stdtrit

        df = np.maximum(self.rounds - 1, 1)
        factor = _UNDERSTATED * (1 + 1 / self.m) + 1 / IMPUTATIONS - 1 / self.m
        excess = self.complete + self.spread - _UNDERSTATED * self.within - factor * self.between
        distances = [
            self.spread * (1 - df / chdtri(df, level)),
            factor * self.between * ((df + 1) / chdtri(df + 1, 1 - level) - 1),
            _UNDERSTATED * np.sqrt(self.within_noise) * stdtrit(df, level),
        ]
        return excess > np.sqrt(np.square(distances).sum(axis=0))
