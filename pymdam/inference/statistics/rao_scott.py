"""A test of independence in a two-way table, pooled over the imputations."""

from __future__ import annotations

import numpy as np

from pymdam.errors import EstimateError
from pymdam.inference.pooling.result import JointTest, Pooled
from pymdam.inference.pooling.rubin import RubinDraws, barnard_rubin


def rao_scott(cells: Pooled, shape: tuple[int, int], hypothesis: str) -> JointTest:
    """Pearson's statistic for the pooled shares of the cells, as an F ratio.

    1. Take Pearson's X² for the pooled shares.
    2. The generalised design effects Δ compare Rubin's total covariance of the interaction
       contrasts with that of a multinomial sample.
    3. ``F = X² / tr(Δ)`` has ``tr(Δ)² / tr(Δ²)`` df in its numerator (Rao and Scott 1984), and that
       times the design's in its denominator.
    4. The latter become Barnard and Rubin's, for the share of ``tr(Δ)`` due to missing data.

    With nothing missing this is R survey's ``svychisq``.
    """
    draws = cells.draws
    assert isinstance(draws, RubinDraws)
    table = cells.estimate.reshape(shape)
    rows, columns = table.sum(axis=1) > 0, table.sum(axis=0) > 0
    if min(rows.sum(), columns.sum()) < 2:
        raise EstimateError(
            f"it cannot be tested that {hypothesis}: one of them has a single level here."
        )
    used, table = np.outer(rows, columns).ravel(), table[np.ix_(rows, columns)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = np.sum((table - expected) ** 2 / expected)

    shares = table.ravel()
    reciprocals = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)
    contrasts = np.kron(*(np.diff(np.eye(size), axis=1) for size in table.shape))
    weighted, block = contrasts * reciprocals[:, None], np.ix_(used, used)
    scale = np.linalg.pinv(contrasts.T @ weighted, 1e-12, hermitian=True) @ weighted.T
    effects = scale @ draws.covariance()[block] @ weighted
    if not (size := np.trace(effects)) > 0:
        raise EstimateError(
            f"it cannot be tested that {hypothesis}: the margins fix their table, or it does not "
            "vary in the sample."
        )
    lambda_ = np.trace(scale @ draws.added_covariance()[block] @ weighted) / size
    numerator_df = size**2 / np.trace(effects @ effects)
    df = numerator_df * draws.df_complete.min()
    if lambda_ > 0:
        # Each of the numerator's dimensions estimates the between variance afresh.
        df = barnard_rubin(numerator_df * (len(draws.estimates) - 1) + 1, lambda_, df)
    return JointTest(hypothesis, float(pearson / size), float(numerator_df), float(df))
