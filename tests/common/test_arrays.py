import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymdam.common.arrays import draw_within, ranks


@given(st.lists(st.tuples(*[st.integers(0, 3) | st.integers(0, 10**9)] * 4), min_size=1))
def test_ranks_number_the_distinct_rows_in_order(rows):
    table = np.array(rows)
    expected = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    np.testing.assert_array_equal(ranks(*table.T), expected)


def test_a_systematic_draw_keeps_every_chance_and_fixes_the_counts():
    rng, owners = np.random.default_rng(1), np.array([1, 0, 1, 0, 1])
    probabilities, classes = np.array([1.0, 3, 2, 1, 7]), np.array([1, 0, 1, 1, 0, 1, 0])
    shares = probabilities / np.bincount(owners, probabilities)[owners]
    picks = np.array(
        [draw_within(owners, probabilities, classes, rng, classes) for _ in range(4000)]
    )
    taken = picks[..., None] == np.arange(5)
    assert np.abs(taken.sum(axis=1) - shares * np.bincount(classes)[owners]).max() < 1
    # Four standard errors of a share among 4,000.
    np.testing.assert_allclose(
        taken.mean(axis=0), shares * (owners == classes[:, None]), atol=0.032
    )
