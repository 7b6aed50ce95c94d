"""The options that say what to estimate, shared by `estimate`, `report` and `crosscheck`."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any, ClassVar

from pymdam.cli.options import OptionGroup, as_flag, numbers, split
from pymdam.common.arguments import SHARED, Flag
from pymdam.errors import OptionError
from pymdam.inference.catalogue import ESTIMATORS, Listing

if TYPE_CHECKING:
    from pymdam.imputation import Imputation
    from pymdam.job.requests import Answer

_OF_MODELS = {
    "predict": Flag("COLUMN[=VALUES]", "With --glm, predict at each level, or as age=30,50."),
    "effects": Flag("COLUMNS", "With --glm, marginal effects; or 'all'."),
}


class EstimateOptions(OptionGroup):
    """The statistics, and their arguments. Each has the name that it has in a job file."""

    FLAGS: ClassVar = {
        **{
            name: flag
            for estimator, listed in ESTIMATORS.items()
            for name, flag in {estimator: listed.flag, **listed.options}.items()
        },
        **_OF_MODELS,
        "by": Flag("COLUMNS", "Domains."),
        "difference": Flag(
            "LEVELS", "Compare two levels of --by, as 2,0; or 'all' for every pair."
        ),
        "test": Flag("TERMS", "Test that terms are all zero; or 'all'."),
        **SHARED,
    }

    def arguments(self, imputation: Imputation) -> dict[str, Any]:
        """The options that name no statistic, as Python takes them."""
        from pymdam.survey.columns import level_key

        found = {key: value for key, value in self.typed.items() if key not in ESTIMATORS}
        for key, value in found.items():
            if self.FLAGS[key].typed == list[float]:
                found[key] = numbers(as_flag(key), value)
            elif key in ("difference", "test", "effects"):
                found[key] = True if value == ["all"] else split(value)
            elif key == "by":
                found[key] = split(value, imputation.result.survey.table.data.columns)
            elif key == "df" and isinstance(number := level_key(value), float):
                found[key] = number
            elif key == "df" and value.casefold() in ("inf", "infinity"):
                found[key] = math.inf
            elif key == "predict":
                found[key] = _grid(value)
        return found

    def answers(self, imputation: Imputation) -> list[Answer]:
        """The estimates that were asked for."""
        from pymdam.job.requests import Request, options_of

        columns, arguments = imputation.result.survey.table.data.columns, self.arguments(imputation)
        requests, used = [], set()
        for name, listed in ESTIMATORS.items():
            # Leaving out a domain or a condition would answer another question than was asked.
            accepted = [*options_of(name), "by", "where"]
            if listed.subject == "formula":
                accepted += ["difference", "test", *_OF_MODELS]
            elif not listed.is_test:
                accepted += ["difference"] if "glm" in self.typed else ["difference", "test"]
            own = {key: value for key, value in arguments.items() if key in accepted}
            if texts := self.typed.get(name):
                used |= set(own)
                requests += [
                    Request.of({name: s, **own}) for s in _subjects(listed, texts, columns)
                ]
        if requests and (unused := [key for key in arguments if key not in used]):
            raise OptionError(
                f"{as_flag(unused[0])} applies to none of the estimates asked for. Leave it out."
            )
        return [request.answer(imputation) for request in requests]


def _subjects(listed: Listing, texts: list[str], columns: Any) -> list[Any]:
    """What to estimate, in one request or several, from each time that a flag was typed."""
    if listed.subject == "formula":
        return list(texts)
    if listed.subject == "pair" and not listed.is_test:
        return [split([text], mark="," if len(split([text])) == 2 else "/") for text in texts]
    if listed.subject != "columns" and all("," in text for text in texts):
        return [split([text]) for text in texts]
    return [split(texts, columns)]


def _grid(texts: list[str]) -> list[str] | dict[str, list[str]]:
    """Columns, for their levels; or every combination of the values given."""
    if not any("=" in text for text in texts):
        return split(texts)
    if not all("=" in text for text in texts):
        raise OptionError("--predict takes columns, or columns with values, but not both kinds.")
    values = {
        name.strip(): split([listed]) for name, _, listed in (t.partition("=") for t in texts)
    }
    rows = list(itertools.product(*values.values()))
    return {name: [row[k] for row in rows] for k, name in enumerate(values)}
