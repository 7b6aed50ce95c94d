"""The options that say what to estimate, shared by `estimate`, `report` and `crosscheck`."""

from __future__ import annotations

import itertools
import math
from dataclasses import field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pymdam.cli.options import OptionGroup, numbers, split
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
_FLAGS = {
    **{
        name: flag
        for estimator, listed in ESTIMATORS.items()
        for name, flag in {estimator: listed.flag, **listed.options}.items()
    },
    **_OF_MODELS,
    "by": Flag("COLUMNS", "Domains."),
    "difference": Flag("LEVELS", "Compare two levels of --by, as 2,0; or 'all' for every pair."),
    "test": Flag("TERMS", "Test that terms are all zero; or 'all'."),
    **SHARED,
}


def as_flag(name: str) -> str:
    """An option as it is typed."""
    return "--" + name.replace("_", "-")


def _field(name: str, flag: Flag) -> tuple[str, Any, Any]:
    """A flag as a field of an `OptionGroup`. Lists of numbers come as text, to be split."""
    spelling = as_flag(name) + (f"/{as_flag(f'no_{name}')}" if flag.typed == bool | None else "")
    option = typer.Option(spelling, metavar=flag.metavar, help=flag.help, show_default=False)
    typed = list[str] if flag.typed == list[float] else flag.typed
    return name, Annotated[typed | None, option], field(default=None)


_Flags: Any = make_dataclass(
    "_Flags", itertools.starmap(_field, _FLAGS.items()), bases=(OptionGroup,), frozen=True
)


class EstimateOptions(_Flags):
    """The statistics, and their arguments. Each has the name that it has in a job file."""

    def arguments(self, imputation: Imputation) -> dict[str, Any]:
        """The options that name no statistic, as Python takes them."""
        from pymdam.survey.columns import level_key

        found = {key: value for key, value in self.typed().items() if key not in ESTIMATORS}
        for key, value in found.items():
            if _FLAGS[key].typed == list[float]:
                found[key] = numbers(as_flag(key), split(value))
            elif key in ("difference", "test", "effects"):
                found[key] = True if value == ["all"] else split(value)
        if self.by:
            found["by"] = split(self.by, imputation.result.survey.table.data.columns)
        if self.df is not None and isinstance(number := level_key(self.df), float):
            found["df"] = number
        elif self.df is not None and self.df.casefold() in ("inf", "infinity"):
            found["df"] = math.inf
        if self.predict:
            found["predict"] = _grid(self.predict)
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
                accepted += ["difference"] if self.glm else ["difference", "test"]
            own = {key: value for key, value in arguments.items() if key in accepted}
            if texts := getattr(self, name):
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
