"""The design as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymdam.common.arrays import Bools, Codes, Floats, combine_codes, first_rows, ranks
from pymdam.survey.design.weight_rules import WeightRule


@dataclass(frozen=True)
class Stage:
    """A later stage of sampling, `within` each cluster of the column so named.

    For each row, `units` has its unit, `fractions` the share of its cluster's units that was
    sampled (0 with replacement), and `empty` how many of those have no row in scope. Where the
    units are rows or households, a nonrespondent who joins a donor's cluster is one of its `own`.
    """

    within: str
    units: Codes
    fractions: Floats
    empty: Codes
    own: bool

    def take(self, rows: Codes, selves: Codes | None = None) -> Stage:
        """These rows; but units of their `own` are those of `selves`."""
        units = self.units[selves if self.own and selves is not None else rows]
        return replace(self, units=units, fractions=self.fractions[rows], empty=self.empty[rows])


@dataclass(frozen=True)
class Sample:
    """Weights, strata and clusters for every row, nonrespondents included.

    `strata` is all 0 without strata. `psu` numbers clusters across the whole sample, and is
    None when each row is its own. `stratum_size` has one population count of PSUs for each
    stratum. `population_known` is false when N is only the sum of the weights.
    `replicate_factors` (rows by replicates) multiply the analysis weights.

    A nonrespondent who lacks its PSU, stratum or replicate weights has those of its row in
    `stand_ins`, until a donor gives it its own; any other row stands in for itself. `stratum_open`
    marks those whose stratum is unknown too. `empty_psus` counts, in each stratum, the sampled
    PSUs that have no row in scope. All but `later_stages` describe the first stage of sampling.
    """

    rule: WeightRule
    strata: Codes
    stratum_names: tuple[str, ...]
    psu: Codes | None
    stratum_size: Floats | None
    population: float
    population_known: bool
    replicate_factors: Floats | None = None
    stand_ins: Codes | None = None
    stratum_open: Bools | None = None
    empty_psus: Codes | None = None
    later_stages: tuple[Stage, ...] = ()

    @cached_property
    def unplaced(self) -> Bools:
        """The nonrespondents who take their place in the design from a donor."""
        rows = np.arange(len(self.strata))
        return rows != (rows if self.stand_ins is None else self.stand_ins)

    @cached_property
    def spare(self) -> int:
        """How many of the last rows are kept for the unlisted members of households."""
        return 0 if self.rule.people is None else int(np.sum(self.rule.people == 0))

    @property
    def varies(self) -> bool:
        """Whether some rows' places in the design differ between imputations."""
        return self.stand_ins is not None or self.spare > 0

    def hosts(self, own: NDArray[np.integer] | None) -> Codes:
        """Each row itself, but for a spare row its household's row in `own`. If none, any such."""
        rows = np.arange(len(self.strata))
        if self.spare and self.rule.people is not None:
            own = np.full(self.spare, -1) if own is None else own
            rows[-self.spare :] = np.where(own < 0, np.argmax(self.rule.people > 1), own)
        return rows

    def take(self, rows: Codes, places: Codes | None = None) -> Sample:
        """These rows, with the same sampling fractions. `places` renumbers the stand-ins."""
        present, factors = np.unique(self.strata[rows]), self.replicate_factors
        places = first_rows(rows, len(self.strata)) if places is None else places
        own = replace(
            self,
            rule=self.rule.take(rows),
            strata=ranks(self.strata[rows]),
            stratum_names=tuple(self.stratum_names[h] for h in present),
            psu=None if self.psu is None else combine_codes(self.psu[rows]),
            replicate_factors=None if factors is None else factors[rows],
            stand_ins=None if self.stand_ins is None else places[self.stand_ins[rows]],
            stratum_open=None if self.stratum_open is None else self.stratum_open[rows],
            empty_psus=None if self.empty_psus is None else self.empty_psus[present],
            later_stages=tuple(stage.take(rows) for stage in self.later_stages),
        )
        if self.stratum_size is None:
            return own
        growth = own.psu_counts / self.psu_counts[present]
        return replace(own, stratum_size=self.stratum_size[present] * growth)

    def sources(self, donors: Codes) -> Codes:
        """The row whose place in the design each row takes, given the nonrespondents' `donors`.

        An unplaced nonrespondent takes its donor's, so that a donor's value is never counted as a
        second PSU's. If the donor is from another stratum than its own, it keeps its stand-in's.
        """
        assert self.stand_ins is not None and self.stratum_open is not None
        rows, sources = np.flatnonzero(self.rule.nonrespondent), self.stand_ins.copy()
        fitting = self.stratum_open[rows] | (self.strata[donors] == self.strata[rows])
        taken = self.unplaced[rows] & (donors >= 0) & fitting
        sources[rows[taken]] = donors[taken]
        return sources

    def placed(self, sources: Codes, hosts: NDArray[np.integer] | None = None) -> Sample:
        """The design in which each row has the stratum, clusters and replicates of its source.

        Spare rows are in the households of their `hosts`.
        """
        psu, factors, selves = self.psu, self.replicate_factors, self.hosts(hosts)
        return replace(
            self,
            strata=self.strata[sources],
            psu=None if psu is None else psu[sources],
            replicate_factors=None if factors is None else factors[sources],
            later_stages=tuple(stage.take(sources, selves) for stage in self.later_stages),
        )

    @cached_property
    def within(self) -> Sample | None:
        """The next stage as a sample of its own, whose strata are these PSUs.

        A PSU that was drawn with replacement counts as taken whole, because the variance between
        such PSUs covers what was sampled within them.
        """
        if not self.later_stages or self.psu is None:
            return None
        stage, strata = self.later_stages[0], combine_codes(self.psu)
        first, units = first_rows(strata), combine_codes(strata, stage.units)
        counts = count_psus(strata, units) + stage.empty[first]
        fractions = np.where(self.stratum_fractions[self.strata] > 0, stage.fractions, 1.0)[first]
        with np.errstate(divide="ignore"):
            sizes = counts / np.minimum(fractions, 1)
        return replace(
            self,
            strata=strata,
            stratum_names=(),
            psu=units,
            stratum_size=sizes,
            empty_psus=stage.empty[first],
            later_stages=self.later_stages[1:],
        )

    @property
    def stages(self) -> list[Sample]:
        """Every stage as a sample of its own, from this one down."""
        return [self, *(self.within.stages if self.within else ())]

    def by_row(self) -> dict[str, Any]:
        """A later stage as R survey holds it: each row's unit, and its cluster's two counts."""
        assert self.psu is not None and self.stratum_size is not None
        sampled, sizes = self.psu_counts[self.strata], self.stratum_size[self.strata]
        return {"ids": self.psu + 1, "sampled": sampled, "sizes": sizes}

    @cached_property
    def fractions(self) -> Floats:
        """Each row's sampling fraction over all the stages; 0 if one has no declared size."""
        own = self.stratum_fractions[self.strata]
        return own if self.within is None else own * self.within.fractions

    @cached_property
    def weights(self) -> Floats:
        """Analysis weights. `tilt` replaces nonrespondents' unknown ones in each imputation."""
        return self.rule.apply()

    @property
    def weights_known(self) -> bool:
        """Whether nonrespondents have weights of their own."""
        return self.rule.name == "known"

    @cached_property
    def psu_counts(self) -> Codes:
        """The number of sampled PSUs in each stratum."""
        counts = count_psus(self.strata, self.psu)
        return counts if self.empty_psus is None else counts + self.empty_psus

    @cached_property
    def stratum_fractions(self) -> Floats:
        """The share of each stratum's PSUs that was sampled, or 0 if its size is not declared."""
        sizes = np.inf if self.stratum_size is None else self.stratum_size
        return np.minimum(self.psu_counts / sizes, 1)

    @cached_property
    def lonely(self) -> Bools:
        """The strata with one PSU drawn from several. The allowance for rounding is R survey's."""
        return (self.psu_counts == 1) & (self.stratum_fractions < 1 - 1e-7)


def count_psus(strata: Codes, psu: Codes | None) -> Codes:
    """The number of PSUs in each stratum. Without clusters, each row is a PSU."""
    return np.bincount(strata if psu is None else strata[first_rows(psu)])
