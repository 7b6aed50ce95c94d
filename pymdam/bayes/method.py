"""What `impute` asks of a joint model, and the options that the three share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from pymdam.common.checks import check_count, check_positive
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.errors import OptionError
from pymdam.items.options import Items
from pymdam.running.parallel import Runner
from pymdam.survey.encoded_survey import Survey
from pymdam.survey.result import Completion
from pymdam.units.method import Method


@dataclass(frozen=True)
class JointDraws:
    """A joint model's imputations, its tables (such as "posterior"), and what imputed items."""

    completions: Sequence[Completion]
    tables: Mapping[str, pd.DataFrame]
    engine: str = "joint model"


@dataclass(frozen=True)
class JointMethod(Method):
    """A model of the items and the nonrespondents together, with its options."""

    def sample(
        self,
        survey: Survey,
        items: Items,
        m: int,
        seed: np.random.SeedSequence,
        runner: Runner,
        log: Log,
    ) -> JointDraws:
        """Run the chains, and keep `m` completed data sets spaced along them."""
        raise NotImplementedError


# Split R-hat needs two draws in each half of a chain.
_LEAST_DRAWS = 4


@dataclass(frozen=True)
class ChainMethod(JointMethod):
    """A model given by formulas, and sampled by Markov chains. The default prior is by link."""

    default_iterations: ClassVar[int]
    default_prior_sd: ClassVar[Mapping[str, float]]
    variables: Mapping[Hashable, str] | None = None
    _: KW_ONLY
    items: Mapping[Hashable, str] | None = None
    outside: Sequence[Hashable] | str | None = None
    iterations: int | None = None
    burn_in: int | None = None
    chains: int = 4
    prior_sd: float | None = None

    def __post_init__(self) -> None:
        for argument in ("variables", "items"):
            if not isinstance(given := getattr(self, argument), Mapping | None):
                raise OptionError(
                    f"{type(self).__name__}'s {argument} must map variables to formulas, as in "
                    f"{{'voted': 'sex + age'}}, and is {given!r}."
                )
        if self.iterations is not None:
            check_count("iterations", self.iterations, least=2 * _LEAST_DRAWS)
        check_count("chains", self.chains)
        if self.burn_in is not None:
            check_count("burn_in", self.burn_in, least=0)
        check_limit("sweeps", self.chains * (self.discarded + self.draws), "the joint model")
        if self.draws < _LEAST_DRAWS:
            raise OptionError(
                f"iterations ({self.iterations:,}) includes burn_in ({self.burn_in:,}), and must "
                f"exceed it by {_LEAST_DRAWS} or more. Raise iterations, or lower burn_in."
            )
        if self.prior_sd is not None:
            check_positive("prior_sd", self.prior_sd)

    @property
    def discarded(self) -> int:
        """The sweeps of burn-in: `burn_in`, or half of `iterations`."""
        if self.burn_in is None:
            return (self.iterations or self.default_iterations) // 2
        return self.burn_in

    @property
    def draws(self) -> int:
        """The sweeps that each chain keeps."""
        if self.iterations is None:
            return self.default_iterations // 2
        return self.iterations - self.discarded

    def check_enough_draws(self, m: int) -> None:
        if m > self.chains * self.draws:
            raise OptionError(
                f"m is {m:,}, but the chains keep only {self.chains * self.draws:,} draws after "
                "burn-in, and each imputation needs its own. Raise iterations or chains."
            )
