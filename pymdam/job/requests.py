"""An estimate asked for in a job file or on the command line."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pymdam.common.checks import check_choices, check_switch
from pymdam.errors import FormulaError, OptionError, listing
from pymdam.inference.catalogue import ESTIMATORS
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import JointTest, Pooled
from pymdam.survey.by_column import as_list
from pymdam.survey.columns import HOUSEHOLD, Column, find_column, unused_name
from pymdam.survey.formulas.expressions import Expression
from pymdam.survey.formulas.model_matrix import Formula

_FURTHER = ("title", "difference", "test", "sensitivity", "predict", "effects")
_SENSITIVITY = ("variable", "shifts", "level", "group")


@dataclass(frozen=True)
class Answer:
    """What one request gave: its estimates, or its test, or both."""

    statistic: str
    pooled: Pooled | None
    test: JointTest | None
    where: str | None = None
    titled: bool = False

    @property
    def parts(self) -> list[Pooled | JointTest]:
        return [part for part in (self.pooled, self.test) if part is not None]


@dataclass(frozen=True)
class Request:
    """A call of one of the estimators, and what to do with its result.

    `difference` is true for every pair of domains, or lists the levels to compare. `test`
    lists terms to test jointly. `sensitivity` holds the arguments of each such analysis.
    `predict` or `effects` turns a model into those; each is true, or that method's argument.
    """

    statistic: str
    subjects: Sequence[Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    title: str | None = None
    difference: bool | Sequence[Any] | Mapping[str, Any] = False
    test: bool | Sequence[str] = False
    sensitivity: Sequence[Mapping[str, Any]] = ()
    predict: Any = False
    effects: Any = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Request:
        """From a table such as ``{"mean": "voted", "by": "educ"}``."""
        named = [key for key in given if key in ESTIMATORS]
        if not named:
            unknown = [key for key in given if key not in (*_FURTHER, *options_of("mean"))]
            check_choices("the statistic of an estimate", unknown, ESTIMATORS)
        if len(named) != 1:
            raise OptionError(
                f"an estimate needs one of {listing(ESTIMATORS)}, as in mean = 'income', and "
                f"has {listing(named) or 'none'}. Give each statistic its own [[estimates]]."
            )
        statistic = named[0]
        listed, own = ESTIMATORS[statistic], options_of(statistic)
        check_choices(f"a key of the estimate {statistic!r}", given, [statistic, *own, *_FURTHER])
        subjects = as_list(given[statistic]) if listed.subject == "pair" else [given[statistic]]
        if listed.subject == "pair" and len(subjects) != 2:
            raise OptionError(f"{statistic} needs two variables, not {given[statistic]!r}.")
        further = {key: given[key] for key in _FURTHER if key in given}
        if listed.is_test and further:
            raise OptionError(f"{statistic} is a test, and has no {next(iter(further))}.")
        if "predict" in further and "effects" in further:
            raise OptionError("an estimate has predict or effects, not both. Ask for them in turn.")
        for key in ("difference", "test", "predict", "effects"):
            if str(further.get(key)).casefold() in ("true", "false"):
                check_switch(key, further[key])
        further["sensitivity"] = _sweeps(further.get("sensitivity", []))
        return cls(statistic, subjects, {key: given[key] for key in own if key in given}, **further)

    def check_columns(self, columns: pd.Index) -> None:
        """Refuse a misspelt column before the imputation, not after it."""

        def describe(name: Hashable) -> Column:
            known = name if name == HOUSEHOLD else find_column(columns, name, "an estimate")
            return Column(known, "numeric")

        named = [self.options.get("by"), self.options.get("where")]
        if ESTIMATORS[self.statistic].subject == "formula":
            # Other faults depend on which columns are categorical, which `impute` settles later.
            with suppress(FormulaError):
                Formula.parse(str(self.subjects[0]), describe, response=True)
        else:
            named = [*self.subjects, *named]
        known = {str(name).casefold() for name in columns}
        for name in (str(name) for several in named for name in as_list(several)):
            if name.casefold() not in known:
                with suppress(FormulaError):
                    Expression(name, describe)

    def answer(self, estimates: Estimates) -> Answer:
        found = getattr(estimates, self.statistic)(*self.subjects, **self.options)
        if isinstance(found, JointTest):
            return Answer(self.statistic, None, found, self.options.get("where"))
        for method in ("predict", "effects"):
            if (given := getattr(self, method)) is not False:
                found = getattr(found, method)(None if given is True else given)
        if isinstance(self.difference, Mapping):
            check_choices("a key of difference", self.difference, ("first", "second", "across"))
            found = found.difference(**self.difference)
        elif self.difference is not False:
            levels = [] if self.difference is True else as_list(self.difference)
            if len(levels) > 2:
                raise OptionError(f"difference compares two levels, not {listing(levels)}.")
            found = found.difference(*levels)
        found = replace(found, title=str(self.title or found.title))
        test = found.test(None if self.test is True else as_list(self.test)) if self.test else None
        return Answer(self.statistic, found, test, self.options.get("where"), bool(self.title))


def options_of(statistic: str) -> list[str]:
    """An estimator's arguments, other than what it estimates."""
    names = list(inspect.signature(getattr(Estimates, statistic)).parameters)
    return names[3 if ESTIMATORS[statistic].subject == "pair" else 2 :]


def answer_table(
    answers: Sequence[Answer], labels: bool, extras: bool, described: bool = False
) -> pd.DataFrame:
    """One estimate's `tidy` table; or several, stacked after a column that tells them apart.

    The last columns are each row's title and condition, unless one estimate has no title and the
    table need not be `described`.
    """
    table = _stacked(answers, labels, extras)
    parts = [(answer, part) for answer in answers for part in answer.parts]
    if not (described or len(parts) > 1 or answers[0].titled):
        return table
    sizes = [len(part.terms.names) if isinstance(part, Pooled) else 1 for _, part in parts]
    titles = [(answer.pooled.title if answer.pooled else "") for answer, _ in parts]
    for name, cells in (("title", titles), ("where", [answer.where for answer, _ in parts])):
        table[unused_name(name, table.columns)] = pd.Series(cells).repeat(sizes).to_numpy()
    return table


def _stacked(answers: Sequence[Answer], labels: bool, extras: bool) -> pd.DataFrame:
    tables = [
        (answer.statistic, part.tidy(labels, extras))
        if isinstance(part, Pooled)
        else ("test", part.tidy())
        for answer in answers
        for part in answer.parts
    ]
    if len(tables) == 1:
        return tables[0][1]
    names = list(dict.fromkeys(name for _, table in tables for name in table))
    leading = [name for _, t in tables if "term" in t for name in t.loc[:, :"term"].columns[:-1]]
    # As objects, so that whole numbers stay whole beside empty cells.
    rows = [row for _, table in tables for row in table.astype(object).to_dict("records")]
    stacked = pd.DataFrame(rows, columns=list(dict.fromkeys([*leading, *names])), dtype=object)
    kinds = [kind for kind, table in tables for _ in range(len(table))]
    stacked.insert(0, unused_name("analysis", names), kinds)
    numbers = [name for name in names if name not in leading]
    return stacked.assign(**{name: stacked[name].infer_objects() for name in numbers})


def _sweeps(given: Any) -> list[Mapping[str, Any]]:
    listed = given if isinstance(given, list) else [given]
    sweeps = [one if isinstance(one, Mapping) else {"variable": one} for one in listed]
    for sweep in sweeps:
        check_choices("a key of sensitivity", sweep, _SENSITIVITY)
        if "variable" not in sweep:
            raise OptionError("sensitivity needs the variable whose assumption is to be varied.")
    return sweeps
