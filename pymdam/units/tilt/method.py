"""The default method: whole records from donors, tilted towards the margins."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from pymdam.common.arrays import Floats
from pymdam.common.checks import check_count, check_positive, check_switches
from pymdam.common.events import Log
from pymdam.errors import MarginError, OptionError
from pymdam.survey.encoded_survey import Survey
from pymdam.units import feasibility
from pymdam.units.method import Sampler, UnitMethod
from pymdam.units.tilt.choose_pool import DonorOptions
from pymdam.units.tilt.groups.levels import find_recipients
from pymdam.units.tilt.matching.pool import KernelPool
from pymdam.units.tilt.requirements import Requirements
from pymdam.units.tilt.sampler import TiltSampler, can_move

# The kernel's candidates are sampled with the last tilt in mind, so a strong one takes rounds.
_MATCHED_ROUNDS = 2


@dataclass(frozen=True)
class Tilt(UnitMethod):
    """Each nonrespondent takes a respondent's whole record, chosen so as to meet the margins.

    1. Every unit gets a multiplier g from Exp(1), which is a Bayesian bootstrap (Rubin 1981).
       A margin with an `se` is drawn too.
    2. Within a donor class, a donor's probability is in proportion to g w exp(θ'h), where w is its
       weight, and h its departure from each margin's share, mean or total.
    3. θ makes the expected weighted sum of h zero, over respondents and nonrespondents together.
    4. Each nonrespondent draws one donor.

    This assumes the additive nonignorable mechanism of the published methods. Estimates are
    calibrated to the margins by default.

    With frame columns, each donor is also weighted by how well its answers suit the
    nonrespondent's frame columns, stratum, PSU and weight (Chen 2007).

    A household or a cluster in which nobody responded is one unit in these steps. It takes a whole
    donor group, whose members it pairs with its own.

    Parameters
    ----------
    classes
        The columns that divide each stratum or PSU into donor classes, the most important
        first. Naming them turns `match` off.
    min_donors
        The fewest donors in such a class. A stratum or a PSU needs five.
    weight_classes
        Into how many quantiles known weights divide a class, at most: 1, 2, 4, 8 and so on.
    prior_sd
        The standard deviation of the normal prior that keeps θ finite, in log odds.
    donor_weights
        Where nonrespondents' weights are unknown, give each its donor's, scaled to the rule's
        total. Flat weights understate the variance.
    balanced
        Where a class lies within one PSU, leave out the multipliers and draw its donors
        systematically. The variance between PSUs already holds that uncertainty.
    match
        Match donors on all frame columns at once. If false, the frame columns divide classes
        one after another, for as long as donors last. Default: true, unless such classes can
        hold every frame column constant, and PSUs are large or absent.

    References
    ----------
    Chen (2007), Biometrics 63, 413-421.

    Rubin (1981), Annals of Statistics 9, 130-134.

    Examples
    --------
    >>> import pymdam as md
    >>> survey = md.demo_survey(500)
    >>> job = dict(margins=survey.margins, design=survey.design, nonrespondent="unit", m=2, seed=1)
    >>> method = md.Tilt(min_donors=30)
    >>> md.impute(survey.data, **job, method=method, items="native").method
    'tilt'
    """

    name: ClassVar[str] = "tilt"
    calibrate: ClassVar[bool] = True
    adaptive_items: ClassVar[bool] = True
    uses_amounts: ClassVar[bool] = True
    needs_complete_frame: ClassVar[bool] = False
    whole_groups: ClassVar[bool] = True
    classes: Sequence[Hashable] | str | None = None
    min_donors: int = 20
    weight_classes: int = 8
    prior_sd: float = 2.5
    donor_weights: bool = True
    balanced: bool = True
    match: bool | None = None

    def __post_init__(self) -> None:
        check_count("min_donors", self.min_donors)
        check_count("weight_classes", self.weight_classes)
        check_positive("prior_sd", self.prior_sd)
        check_switches(vars(self), "donor_weights", "balanced", "match")
        if self.match and self.classes is not None:
            raise OptionError("Tilt takes classes or match=True, not both. Leave one out.")

    def check(self, survey: Survey) -> None:
        for target in survey.targets:
            if target.sd is not None:
                raise MarginError(
                    f"the margin for {target.name!r} has an sd, which 'tilt' does not use: it "
                    "takes the sampling error from the design. Leave sd out, or use the method "
                    "'adj', 'sys' or 'intercept'. For the margin's own standard error, give se."
                )
        for name in () if self._donors.matches else self._donors.columns(survey):
            if np.isnan(survey.encoded(name)).any():
                raise OptionError(
                    f"{name!r} cannot form donor classes, as it is not known for every sampled "
                    "unit. Use frame columns that are complete, or leave classes and match out."
                )
        feasibility.check_reach(survey, survey.encoded)

    def prepare(
        self, survey: Survey, preliminary: Floats, rng: np.random.Generator, log: Log
    ) -> Sampler:
        feasibility.check_reach(survey, survey.fetcher(preliminary))
        recipients, movable = find_recipients(survey, self._donors, preliminary, rng, log), []
        for margin in (one for one in survey.margins if one.imputed):
            if any(can_move(one, margin) for one in recipients):
                movable.append(margin)
            else:
                source = "Their groups settle" if recipients[0].held else "The frame settles"
                message = f"{source} {margin.name!r}: its margin serves calibration alone."
                log.note("margins", "frame margin", message, margin.name)
        if any(one.scaled for one in recipients):
            message = "Nonrespondents take their donors' weights, scaled to the rule's total."
            log.note("units", "donor weights", message, survey.design.weight)
        if any(one.balanced[one.pool.survey.nonrespondents].any() for one in recipients):
            message = "Donors from a nonrespondent's own PSU are drawn systematically."
            log.note("units", "balanced donors", message, survey.design.psu)
        matched = any(isinstance(one.pool, KernelPool) for one in recipients)
        sampler = TiltSampler(
            survey=survey,
            recipients=recipients,
            requirements=Requirements(survey, movable, self.prior_sd, preliminary),
            by_design=matched or any(margin.quantity != "share" for margin in movable),
        )
        rounds = _MATCHED_ROUNDS if matched or len(recipients) > 1 else 1
        sampler.warm_up(preliminary, rng, rounds)
        return sampler.draw

    @property
    def _donors(self) -> DonorOptions:
        return DonorOptions(**{one.name: getattr(self, one.name) for one in fields(DonorOptions)})
