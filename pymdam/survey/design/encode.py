"""From the design's columns to a checked `Sample`."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows, totals_by
from pymdam.common.events import Log
from pymdam.errors import DesignError, counted, listing
from pymdam.survey.columns import (
    encode_column,
    find_column,
    is_numeric,
    level_text,
    to_floats,
    which_rows,
)
from pymdam.survey.design.declared import Columns, Design
from pymdam.survey.design.households import numbered, wholly
from pymdam.survey.design.later_stages import encode_stages, review_stages
from pymdam.survey.design.sample import Sample, count_psus
from pymdam.survey.design.stand_ins import find_stand_ins
from pymdam.survey.design.weight_rules import WeightRule

# These three decide only whether to warn. Nonrespondents whose weights average under this share of
# everybody's can hardly have design weights like the respondents'.
_SMALL_REMAINDER = 0.1
# The weights' sum may miss the population by this share of it, as an older frame would,
_POPULATION_SHARE = 0.05
# or by this many standard errors, which chance exceeds less than once in 10,000 large samples.
_POPULATION_ERRORS = 4


def resolve_design(design: Design, names: pd.Index) -> Design:
    """`design` with its columns spelled as in the data, replicates listed and stages apart."""
    found: dict = {
        role: find_column(names, name, f"the design's {role}")
        for role in ("weight", "strata", "household")
        if (name := getattr(design, role)) is not None
    }
    first, *later = _stages(design, names, found.get("household"))
    found |= {"psu": first[0], "stratum_size": first[1], "later_stages": tuple(later)}
    if design.replicates is not None:
        wanted = design.replicates.columns
        if isinstance(wanted, str):
            try:
                matches = [name for name in names if re.match(wanted, str(name))]
            except re.error as error:
                raise DesignError(f"{wanted!r} is not a regular expression: {error}.") from None
            columns = [name for name in matches if name != found["weight"]]
        else:
            columns = [find_column(names, name, "the replicates") for name in wanted]
        if len(columns) < 2:
            raise DesignError(
                f"the replicates {wanted!r} name {counted(len(columns), 'column')}. "
                "List every replicate weight, or give a pattern such as 'repwt[0-9]+'."
            )
        found["replicates"] = replace(design.replicates, columns=columns)
    return replace(design, **found)


def _stages(design: Design, names: pd.Index, home: Hashable) -> list[tuple[Hashable, Hashable]]:
    """Each stage's columns of ids and of sizes. The ids are None where the rows were drawn."""
    found = []
    for j, role in enumerate(("psu", "stratum_size")):
        listed = _listed(getattr(design, role), names)
        if len(listed) == 1:  # a result's design may be given again
            listed += [stage[j] for stage in design.later_stages if stage[j] is not None]
        found.append([find_column(names, name, f"the design's {role}") for name in listed])
    ids, sizes = found
    if len(set(ids)) < len(ids):
        raise DesignError(f"psu names a column twice: {listing(ids)}. Name each stage once.")
    if home not in ids and len(ids) < max(len(sizes), 1):
        ids.append(home)
    if home is not None and home in ids and ids.index(home) + 1 < max(len(ids), len(sizes)):
        raise DesignError(
            f"a household is taken whole, so {home!r} must be the last stage in psu and "
            "stratum_size. If its members were sampled, name it in psu and leave household out."
        )
    if len(sizes) > len(ids):
        raise DesignError(
            f"stratum_size has {len(sizes)} stages, so psu must name the clusters of the first "
            f"{len(sizes) - 1}, or of them all. Add the others to psu."
        )
    return list(zip_longest(ids, sizes))


def _listed(given: Columns, names: pd.Index) -> list[Any]:
    if not isinstance(given, list | tuple) or (isinstance(given, tuple) and given in list(names)):
        return [] if given is None else [given]
    # A flag's text is split at commas, which one column's name may hold.
    joined = (comma.join(map(str, given)) for comma in (",", ", "))
    return [name for name in joined if len(given) > 1 and name in list(names)][:1] or list(given)


def encode_sample(
    data: pd.DataFrame,
    design: Design,
    nonrespondent: Bools,
    population: float | None,
    stratum_totals: Floats | None,
    outside: pd.DataFrame,
    log: Log,
    people: Floats | None = None,
) -> Sample:
    """Check the design's columns and apply the weight rule.

    `population` and `stratum_totals` are what the design or the margins say, if anything.
    `outside` has the sampled rows that are out of scope. `people` is that of `WeightRule`.
    """
    each, refused = np.ones(len(data)) if people is None else people, nonrespondent
    if design.household is not None:  # a member who is absent has the others' weight
        refused = wholly(numbered(data[design.household]), nonrespondent)
    stand_ins, stratum_open = find_stand_ins(data, design, nonrespondent, log)
    placed = data if stand_ins is None else data[list(design.columns)].take(stand_ins)
    strata, names = _grouping(placed, design.strata)
    psu = None
    if design.psu is not None:
        psu = combine_codes(strata, _grouping(placed, design.psu)[0])
    empty_psus = _empty_psus(placed, outside, design, strata)
    counts = count_psus(strata, psu) + (0 if empty_psus is None else empty_psus)
    sizes = _stratum_sizes(placed, design, strata, names, counts)
    if sizes is not None and psu is None and not len(outside):
        stratum_totals = sizes if stratum_totals is None else stratum_totals
        population = population or float(sizes.sum())
    numbers = partial(_numbers, data, role="stratum_size")
    later = encode_stages(data, outside, design, nonrespondent, stand_ins, numbers)

    name = "known"
    if design.weight is None and sizes is not None:
        within = np.prod([stage.fractions for stage in later], axis=0)
        if not (np.all(within > 0) and np.isfinite(sizes).all()):
            raise DesignError(
                "without a weight, stratum_size must give a finite count or a fraction for every "
                "stage of sampling. Add the others, or name the weight."
            )
        weights = (sizes / counts)[strata] / within
    elif design.weight is None and stratum_totals is not None:
        weights = (stratum_totals / np.bincount(strata, each))[strata]
    elif design.weight is None:
        weights = np.full(len(strata), (population or each.sum()) / each.sum())
    else:
        weights = _numbers(data, design.weight, "weight")
        _check_weights(data, design, weights, ~nonrespondent)
        name = _rule_name(data, design, weights, refused, log)
        weights = weights if name == "known" else np.where(refused, 0.0, weights)

    groups, group_sizes = np.zeros_like(strata), np.array([population or weights.sum()])
    by_stratum = name == "adjusted" or (name == "remainder" and stratum_totals is not None)
    if by_stratum and (stratum_open is None or not stratum_open.any()):
        groups = strata
        group_sizes = totals_by(strata, weights) if stratum_totals is None else stratum_totals
    rule = WeightRule(name, weights, nonrespondent, groups, group_sizes, people)
    _check_rule(rule, names, population)
    total = float(rule.apply().sum())
    sample = Sample(
        rule=rule,
        strata=strata,
        stratum_names=names,
        psu=psu,
        stratum_size=sizes,
        population=population or total,
        population_known=population is not None,
        replicate_factors=_replicate_factors(placed, design),
        stand_ins=stand_ins,
        stratum_open=stratum_open,
        empty_psus=empty_psus,
        later_stages=later,
    )
    _review(sample, design, total, log)
    if sizes is not None and _by_stages(design):
        review_stages(data, sample, design, log)
    return sample


def _empty_psus(
    data: pd.DataFrame, outside: pd.DataFrame, design: Design, strata: Codes
) -> Codes | None:
    """For each stratum, the sampled PSUs whose rows are all out of scope.

    They stay in the variance with totals of 0, as the rows outside any domain do.
    """
    keys = [name for name in dict.fromkeys([design.strata, design.psu]) if name is not None]
    others = outside[keys].dropna() if keys else outside[keys]
    if not len(others) or not _by_stages(design):
        return None
    both = pd.concat([data[keys], others])
    all_strata = _grouping(both, design.strata)[0]
    psu = None if design.psu is None else combine_codes(all_strata, _grouping(both, design.psu)[0])
    sampled = count_psus(all_strata, psu)[all_strata[first_rows(strata)]]
    return sampled - count_psus(strata, None if psu is None else psu[: len(data)])


def _by_stages(design: Design) -> bool:
    """Whether the variance comes from the strata and PSUs."""
    return design.replicates is None and design.sampling != "poisson"


def _grouping(data: pd.DataFrame, name: Hashable | None) -> tuple[Codes, tuple[str, ...]]:
    if name is None:
        return np.zeros(len(data), dtype=np.intp), ("all",)
    column, codes = encode_column(data[name], "nominal")
    return codes.astype(np.intp), tuple(map(level_text, column.levels))


def _numbers(data: pd.DataFrame, name: Hashable, role: str) -> Floats:
    series = data[name]
    if not is_numeric(series):
        numbers = pd.to_numeric(series.astype(object), errors="coerce")
        if (bad := (numbers.isna() & series.notna()).to_numpy()).any():
            raise DesignError(
                f"the {role} {name!r} is not a number in {which_rows(data, bad)}: "
                f"{listing(series[bad].unique(), most=3)}. Correct these cells."
            )
        series = numbers
    return to_floats(series)


def _check_weights(data: pd.DataFrame, design: Design, weights: Floats, needed: Bools) -> None:
    name = design.weight
    faults = {"missing": np.isnan(weights), "infinite": np.isinf(weights), "negative": weights < 0}
    for fault, rows in faults.items():
        if (rows := rows & needed).any():
            hint = " If they are unit nonrespondents, flag them with nonrespondent."
            raise DesignError(
                f"the weight {name!r} is {fault} for respondents in {which_rows(data, rows)}. "
                f"Give each a finite weight of 0 or more.{hint if fault == 'missing' else ''}"
            )
    if not weights[needed].any():
        raise DesignError(f"the weight {name!r} is 0 for every respondent. Name another column.")
    if design.sampling == "poisson" and (rows := (weights > 0) & (weights < 1 - 1e-9)).any():
        raise DesignError(
            f"the weight {name!r} is below 1 in {which_rows(data, rows)}, but under Poisson "
            "sampling it is one over a probability. Use unscaled weights, or "
            "sampling='replacement'."
        )


def _rule_name(
    data: pd.DataFrame, design: Design, weights: Floats, nonrespondent: Bools, log: Log
) -> str:
    lacking = nonrespondent & ~((weights > 0) & np.isfinite(weights))
    if not nonrespondent.any():
        return "known"
    if design.nonrespondent_weights in (None, "known"):
        if lacking.any():
            raise DesignError(
                f"nonrespondents have no positive weight {design.weight!r} in "
                f"{which_rows(data, lacking)}. Fill in their design weights, or set "
                "nonrespondent_weights: 'adjusted' if the respondents' weights are already "
                "adjusted for nonresponse and sum to the population, or 'remainder' if they are "
                "design weights and nonrespondents should share the rest of the population."
            )
        return "known"
    if (own := nonrespondent & ~lacking).any():
        log.warn(
            "design",
            "weights replaced",
            f"The rule {design.nonrespondent_weights!r} replaces the weights that nonrespondents "
            f"have in {counted(int(own.sum()), 'row')}. If those are design weights, use 'known'.",
            design.weight,
        )
    return str(design.nonrespondent_weights)


def _stratum_sizes(
    data: pd.DataFrame, design: Design, strata: Codes, names: tuple[str, ...], counts: Codes
) -> Floats | None:
    if design.stratum_size is None:
        return None
    by_stratum = pd.Series(_numbers(data, design.stratum_size, "stratum_size")).groupby(strata)
    sizes, largest = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    if (unclear := np.flatnonzero(~((sizes == largest) & (sizes > 0)))).size:
        raise DesignError(
            f"{design.stratum_size!r} must hold one positive number for each stratum, and does "
            f"not in {listing(names[h] for h in unclear)}. Give the stratum's count of PSUs."
        )
    if sizes.max() <= 1:  # sampling fractions, which R survey's fpc accepts too
        return counts / sizes
    if (small := np.flatnonzero(sizes < counts)).size:
        h = small[0]
        raise DesignError(
            f"{design.stratum_size!r} is {sizes[h]:g} in stratum {names[h]!r}, where "
            f"{counts[h]:,} PSUs were sampled. Give the population's count of PSUs."
        )
    return sizes


def _check_rule(rule: WeightRule, names: tuple[str, ...], population: float | None) -> None:
    def place(group: int) -> str:
        return f" in stratum {names[group]!r}" if len(rule.sizes) > 1 else ""

    responding = totals_by(rule.groups, rule.file_weights)
    needed = np.bincount(rule.groups, rule.unweighted) > 0
    if rule.name == "adjusted" and (empty := np.flatnonzero(responding == 0)).size:
        raise DesignError(
            f"no respondent has a weight{place(empty[0])}, so 'adjusted' has none to share with "
            "its nonrespondents. Merge that stratum with a similar one."
        )
    if rule.name != "remainder":
        return
    if population is None:
        raise DesignError(
            "'remainder' needs the population size: set population, or give a margin as totals. "
            "If the respondents' weights already sum to the population, use 'adjusted'."
        )
    if (spent := np.flatnonzero(needed & (rule.remainders() <= 1e-6 * rule.sizes))).size:
        raise DesignError(
            f"respondents' weights sum to {responding[spent[0]]:,.0f}{place(spent[0])}, which "
            f"leaves nonrespondents nothing of the population of {rule.sizes[spent[0]]:,.0f}. The "
            "weights seem to be adjusted for nonresponse: use nonrespondent_weights='adjusted'."
        )


def _replicate_factors(data: pd.DataFrame, design: Design) -> Floats | None:
    if design.replicates is None:
        return None
    columns = design.replicates.columns
    design.replicates.scales(len(columns))
    weights = np.nan_to_num(_numbers(data, design.weight, "weight"))
    factors = np.column_stack([_numbers(data, name, "replicate weight") for name in columns])
    if (rows := np.any(~np.isfinite(factors), axis=1) & (weights > 0)).any():
        raise DesignError(
            f"respondents lack some replicate weights in {which_rows(data, rows)}. Fill them in, "
            "or leave replicates out and describe the design by strata and psu."
        )
    used = (weights > 0)[:, None]
    factors = np.divide(factors, weights[:, None], out=np.ones_like(factors), where=used)
    # Every type of replicate has factors that average about 1.
    if not 0.5 < (typical := np.average(factors.mean(axis=1), weights=weights)) < 2:
        raise DesignError(
            f"the replicate weights are on average {typical:.3g} times {design.weight!r}. They "
            "must be full weights: if they are factors, multiply them by the weight first."
        )
    return factors


def _review(sample: Sample, design: Design, total: float, log: Log) -> None:
    weights, rule = sample.weights, sample.rule
    if rule.name != "known":
        share = weights[rule.unweighted].sum() / total
        message = f"Under the rule {rule.name!r}, nonrespondents hold {share:.1%} of the weight."
        log.note("design", "weight rule", message, design.weight)
        if share < _SMALL_REMAINDER * rule.unweighted.mean():
            log.warn(
                "design",
                "small remainder",
                f"Nonrespondents are {rule.nonrespondent.mean():.1%} of the sample but get only "
                f"{share:.2%} of the weight. If the weights are already adjusted for "
                "nonresponse, use nonrespondent_weights='adjusted'.",
                design.weight,
            )
    if zeros := int(np.sum((rule.file_weights == 0) & ~rule.nonrespondent)):
        message = f"The weight is 0 for {counted(zeros, 'respondent')}, who add to no estimate."
        log.note("design", "zero weights", message, design.weight)
    psu_totals = weights if sample.psu is None else totals_by(sample.psu, weights)
    spread = np.sqrt(np.sum(psu_totals**2)) if design.sampling == "poisson" else 0.0
    spread = max(spread, np.std(psu_totals) * np.sqrt(len(psu_totals)))
    allowed = max(_POPULATION_SHARE * sample.population, _POPULATION_ERRORS * spread)
    if rule.people is not None and rule.name == "known":  # sizes are still guessed
        allowed = max(allowed, weights[rule.people > 1].sum())
    if abs(total - sample.population) > allowed:
        log.warn(
            "design",
            "weights and population differ",
            f"The weights sum to {total:,.0f}, but the population is {sample.population:,.0f}. "
            "Check the weights' scale, and nonrespondent_weights.",
            design.weight or "",
        )
    if sample.lonely.any() and _by_stages(design) and design.lonely_psu == "error":
        log.warn(
            "design",
            "lonely PSU",
            f"There is one PSU in stratum "
            f"{listing(sample.stratum_names[h] for h in np.flatnonzero(sample.lonely))}, so no "
            "variance can be estimated. Set lonely_psu to 'certainty', 'adjust' or 'average'.",
            design.strata or "",
        )
