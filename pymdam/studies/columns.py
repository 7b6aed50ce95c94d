"""Expressions on the columns of a population or a sample."""

from __future__ import annotations

import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.survey.encoded_survey import Table
from pymdam.survey.formulas.expressions import Expression


def evaluate(text: str, data: pd.DataFrame | Table, rows: slice = slice(None)) -> Floats:
    """A column's or an expression's numbers. Pass a `Table` to encode the columns only once."""
    table = data if isinstance(data, Table) else Table(data, data.attrs)
    if text in table.data.columns:
        return table.column(text).as_numbers(table.encoded(text)[rows])
    count = len(range(len(table.data))[rows])
    return Expression(text, table.column).values(lambda name: table.encoded(name)[rows], count)
