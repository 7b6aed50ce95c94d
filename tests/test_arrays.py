import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymdam.arrays import ranks


@given(st.lists(st.tuples(*[st.integers(0, 3) | st.integers(0, 10**9)] * 4), min_size=1))
def test_ranks_number_the_distinct_rows_in_order(rows):
    table = np.array(rows)
    expected = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    np.testing.assert_array_equal(ranks(*table.T), expected)
