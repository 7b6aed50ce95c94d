"""Which nonrespondents take one person's record, and which a household's or a cluster's."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from pymdam.common.arrays import Bools, Floats
from pymdam.common.events import Log
from pymdam.errors import counted
from pymdam.items.rules.within import read_from_group
from pymdam.survey.design.households import doubt_of_singles
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.nesting import Grouping, nesting
from pymdam.units.tilt.choose_pool import DonorOptions
from pymdam.units.tilt.groups.others import others_answers, with_others
from pymdam.units.tilt.groups.summaries import Summaries, fronts
from pymdam.units.tilt.groups.whole import Level, WholeGroups
from pymdam.units.tilt.matching.agreement import Agreement
from pymdam.units.tilt.recipients import Recipients, pool_survey


def find_recipients(
    survey: Survey, tilt: DonorOptions, values: Floats, rng: np.random.Generator, log: Log
) -> list[Recipients]:
    """All the nonrespondents, in the order of imputing: people, then ever larger groups.

    Each belongs to the largest of its groups in which nobody responded, if there is one.
    """
    groupings, levels = nesting(survey), list[Level]()
    depths = np.full(len(survey), -1)
    for depth, grouping in enumerate(groupings):
        depths[grouping.refused] = depth
    found = []
    if (alone := survey.nonrespondent & (depths < 0)).any():
        found.append(_people(survey, tilt, alone, values, rng, log))
    for depth, grouping in enumerate(groupings[: depths.max() + 1]):
        levels.append(level := _level(survey, grouping, levels, tilt.min_donors, log))
        takers = depths[grouping.heads] == depth
        for kind in (~level.unlisted, level.unlisted & ~level.open, level.open):
            if (takers & kind).any():
                found.append(_groups(tuple(levels), tilt, takers & kind, values, rng, log))
        if takers.any():
            message = (
                f"Nobody responded in {counted(int(takers.sum()), 'group')} of {grouping.name!r}. "
                "Each takes a whole donor group."
            )
            log.note("units", "donor groups", message, grouping.name)
    return found


def _people(
    survey: Survey,
    tilt: DonorOptions,
    alone: Bools,
    values: Floats,
    rng: np.random.Generator,
    log: Log,
) -> Recipients:
    """Those who are `alone`. With households, they are matched on the other members' answers."""
    rows, own, names = np.flatnonzero(alone | ~survey.nonrespondent), survey, tilt.columns(survey)
    added, own_log = dict[Hashable, Floats](), log
    if survey.households is not None and tilt.matches:
        added, own_log = others_answers(survey, survey.households), Log()
        rows = np.flatnonzero(alone | with_others(survey, survey.households, tilt.min_donors))
        message = "Donors for absent members are matched on their households' answers."
        log.note("units", "absent members", message, survey.design.household)
    if survey.households is not None or len(rows) < len(survey):
        added = {name: one[rows] for name, one in added.items()}
        own = pool_survey(survey, rows, np.arange(len(survey)), survey.sample.weights[rows], added)
    if added and survey.design.psu == survey.design.household:
        own = replace(own, sample=replace(own.sample, psu=None))
    pool = tilt.pool(
        own, [*names, *added], None, values if own is survey else values[rows], rng, own_log
    )
    people = Recipients(survey, pool, rows, tilt.donor_weights, tilt.balanced)
    people.held = read_from_group(survey, alone)
    if survey.households is not None:
        people.sampled = survey.households
    return people


def _level(
    survey: Survey, grouping: Grouping, inner: Sequence[Level], least: int, log: Log
) -> Level:
    """Sizes are matched exactly for households, and if most groups have `least` of their size."""
    codes, heads, people = grouping.codes, grouping.heads, survey.sample.rule.counts
    sizes = np.bincount(codes[inner[-1].grouping.heads] if inner else codes, minlength=len(heads))
    unlisted = (people[heads] > 1) & grouping.household
    is_open = unlisted & survey.open_sizes[heads]
    sizes = np.where(unlisted & ~is_open, people[heads], sizes).astype(np.intp)
    if not inner and not grouping.household and doubt_of_singles(codes, survey.nonrespondent) == 2:
        message = (
            f"The groups of {grouping.name!r} in which nobody responded have one row, which counts "
            "as one person. If it stands for more, list them, or give Design(household=...)."
        )
        log.warn("units", "one row for a group", message, grouping.name)
        return Level(survey, grouping, np.ones_like(sizes), False, unlisted, is_open, heads)
    heads = fronts(survey, grouping, unlisted) if unlisted.any() else heads
    responding = sizes[~grouping.refused[heads]]
    common = np.mean(np.bincount(responding)[responding] >= least) > 0.5
    return Level(
        survey, grouping, sizes, grouping.household or bool(common), unlisted, is_open, heads
    )


def _groups(
    levels: Sequence[Level],
    tilt: DonorOptions,
    takers: Bools,
    values: Floats,
    rng: np.random.Generator,
    log: Log,
) -> WholeGroups:
    level = levels[-1]
    survey, groups = level.survey, np.flatnonzero(takers | level.donors)
    sizes = None if level.open[takers].any() else level.sizes * 1.0
    summaries = Summaries(survey, level.grouping, tilt.columns(survey), sizes, values, rng)
    own, names = summaries.survey_of(
        groups, level.weights, level.fronts if level.unlisted[takers].any() else None
    )
    exact = level.sizes[groups] if level.exact and sizes is not None else None
    names, strata = names if tilt.matches else summaries.shared, survey.design.strata
    if strata is not None and strata not in (*names, *survey.inherited):
        names = [*names, strata]  # a stratum has few groups, so classes may have to pool it
    pool = tilt.pool(own, names, exact, own.values(), rng, Log())
    agreement = Agreement(survey, survey.frame if tilt.matches else (), values, rng)
    agreement.record(log)
    return WholeGroups(
        levels, summaries, agreement, pool, groups, tilt.donor_weights, tilt.balanced
    )
