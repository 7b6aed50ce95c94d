"""`bootstrap` as a method in a study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from pymdam.resampling import bootstrap
from pymdam.studies.arms import Arm, Draw
from pymdam.studies.estimands import FIGURES, Mean, Share, Total, figures_of, sums_of


@dataclass(frozen=True)
class Bootstrap:
    """An arm whose variances come from the bootstrap.

    Parameters
    ----------
    arm
        Each bootstrap sample is imputed ``arm.m`` times.
    estimands
        The study's. They must be totals, means or shares.
    replicates
        The number of bootstrap samples.

    Examples
    --------
    >>> from pymdam import studies
    >>> method = studies.Bootstrap(studies.Arm(m=2), {"age": studies.Mean("age")}, replicates=50)
    """

    arm: Arm
    estimands: Mapping[str, Total | Mean | Share]
    replicates: int = 200

    def __call__(self, draw: Draw) -> pd.DataFrame:
        arm = self.arm
        pooled = bootstrap(
            **draw.arguments_for(arm),
            statistic=partial(sums_of, self.estimands, arm.calibrate),
            replicates=self.replicates,
            m=arm.m,
            method=arm.method,
            items=arm.items,
            seed=draw.seed,
            progress=False,
        )
        return pd.DataFrame(figures_of(pooled), list(self.estimands), list(FIGURES))
