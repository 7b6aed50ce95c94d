"""The survey that `impute` would work on, for tests of single stages."""

from pymdam.items.options import Items
from pymdam.pipeline import read_survey


def encode_survey(data, margins=None, design=None, *, log, items=None, **options):
    return read_survey(data, margins, design, items or Items(), log, **options)[0]
