"""``pymdam estimate``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from pymdam.cli.estimate_options import EstimateOptions
from pymdam.cli.options import ResultArgument, open_result
from pymdam.cli.output import EscapeOption, Format, FormatOption, print_table, say, show
from pymdam.errors import OptionError

if TYPE_CHECKING:
    from pymdam.job.requests import Answer


def estimate(
    result: ResultArgument,
    wanted: EstimateOptions,
    labels: Annotated[
        bool | None, typer.Option(help="Value labels for codes. Default: except in csv and json.")
    ] = None,
    extras: Annotated[
        bool, typer.Option("--extras", help="Add p-values, the imputations needed, and flags.")
    ] = False,
    format: FormatOption = Format.TABLE,
    escape_formulas: EscapeOption = False,
) -> None:
    """Pool design-based estimates from a saved result.

    \b
    Examples:
      pymdam estimate result.mdam --mean voted --by educ --format csv
      pymdam estimate result.mdam --proportion educ --quantile income --q 0.1,0.5,0.9
      pymdam estimate result.mdam --mean income --by sex --difference all --where 'age < 65'
      pymdam estimate result.mdam --glm 'voted ~ age + educ' --family logit --test educ
    """
    answers = wanted.answers(open_result(result))
    if not answers:
        raise OptionError("nothing was asked for. Add an option such as --mean income.")
    print_answers(answers, format, labels, extras, escape_formulas)


def print_answers(
    answers: Sequence[Answer], format: Format, labels: bool | None, extras: bool, escape: bool
) -> None:
    """Each estimate as Python prints it, or all of them as one table."""
    from pymdam.job.requests import answer_table

    if format == Format.TABLE and labels is not False and not extras:
        show("\n\n".join(repr(part) for answer in answers for part in answer.parts))
        return
    for_people = format in (Format.TABLE, Format.MARKDOWN)
    table = answer_table(answers, for_people if labels is None else labels, extras)
    print_table(table, format, escape=escape)
    notes = (n for answer in answers for part in answer.parts for n in getattr(part, "notes", ()))
    if for_people:
        for note in dict.fromkeys(notes):
            say(note)
