import pytest

import pymdam as md
from tests.inference.building import MARGINS, by_rule, generated


@pytest.fixture
def data():
    return generated()


@pytest.fixture(scope="module")
def imp():
    """A stratified sample of elements, with margins."""
    return by_rule(generated(), MARGINS, md.Design("weight", "stratum", population=4400))
