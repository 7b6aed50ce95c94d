"""The search for donors, against a search by hand."""

import numpy as np
import pytest
from scipy import stats

from pymdam.models.donors import draw_donors, find_classes


@pytest.fixture
def columns():
    """40 donors and 60 recipients in 100 cells, with empty values among them."""
    rng = np.random.default_rng(1)
    values = np.array([rng.integers(levels, size=100) for levels in (4, 5, 5)], dtype=float)
    values[0, -1] = 9
    return np.where(values == 3, np.nan, values)


def by_hand(columns, row):
    """The most leading columns on which a donor agrees with `row`, and those donors."""
    same = np.nan_to_num(columns[:, :40], nan=-1) == np.nan_to_num(columns[:, [row]], nan=-1)
    leading = same.cumprod(axis=0).sum(axis=0)
    return leading.max(), np.flatnonzero(leading == leading.max())


@pytest.mark.parametrize("weighted", [False, True])
def test_donors_come_from_the_narrowest_class_in_proportion_to_their_weights(columns, weighted):
    rng, weights = np.random.default_rng(2), np.linspace(1, 3, 40) ** weighted
    classes = find_classes(columns, np.arange(40), np.arange(40, 100))
    assert set(classes.agreed) == {0, 1, 2, 3}
    wanted = classes.of_recipients.repeat(1000)
    drawn = draw_donors(classes.of_donors, wanted, weights if weighted else None, rng)
    statistic = df = 0
    for row, agreed, found in zip(
        range(40, 100), classes.agreed, drawn.reshape(60, -1), strict=True
    ):
        most, donors = by_hand(columns, row)
        assert agreed == most and set(found) == set(donors)
        expected = 1000 * weights[donors] / weights[donors].sum()
        statistic += np.sum((np.bincount(found)[donors] - expected) ** 2 / expected)
        df += len(donors) - 1
    assert stats.chi2.sf(statistic, df) > 0.001


def test_no_columns_no_recipients_and_no_donors(columns):
    rng, rows, none = np.random.default_rng(1), np.arange(3), np.arange(0)
    assert find_classes([], rows, rows).agreed.tolist() == [0, 0, 0]
    assert find_classes(columns, none, rows).agreed.tolist() == [-1, -1, -1]
    assert not draw_donors(*find_classes(columns, rows, none)[:2], None, rng).size
