"""Arguments that several commands share, and the text forms of their values."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import typer

from pymdam.common.arguments import Flag
from pymdam.errors import OptionError
from pymdam.io.paths import protect

if TYPE_CHECKING:
    from pymdam.imputation import Imputation


def option(metavar: str | None, help: str, *names: str) -> Any:
    """An option whose help says what its default is."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


DataArgument = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="A CSV, Excel, Parquet, SPSS, Stata, SAS or R file."),
]
ResultArgument = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A result saved by 'impute' or 'run' (.mdam).")
]
BacktestOption = Annotated[
    float | None, option("SECONDS", "For backtesting the estimates; 0 for none. Default: 60.")
]


class OptionGroup:
    """A table of `FLAGS`, which a command takes as one argument. `typed` has those given."""

    FLAGS: ClassVar[Mapping[str, Flag]]

    def __init__(self, **values: Any) -> None:
        self.typed = given(**values)


def as_flag(name: str) -> str:
    """An option as it is typed."""
    return "--" + name.replace("_", "-")


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    """A flag as Typer declares one. Lists of numbers come as text, for `numbers` to split."""
    spelling = as_flag(name) + (f"/{as_flag(f'no_{name}')}" if flag.typed == bool | None else "")
    typed = list[str] if flag.typed == list[float] else flag.typed
    declared = option(flag.metavar, flag.help, *(flag.spellings or [spelling]))
    hint: Any = Annotated[typed | None, declared]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer should see it: with each `OptionGroup` spelled out as its options."""
    groups, keywords = {}, []
    for one in inspect.signature(command, eval_str=True).parameters.values():
        if isinstance(one.annotation, type) and issubclass(one.annotation, OptionGroup):
            groups[one.name] = one.annotation
            keywords += [_parameter(name, flag) for name, flag in one.annotation.FLAGS.items()]
        else:
            keywords.append(one.replace(kind=one.KEYWORD_ONLY))

    def run(**typed: Any) -> None:
        for name, group in groups.items():
            typed[name] = group(**{key: typed.pop(key) for key in group.FLAGS})
        command(**typed)

    vars(run).update(__signature__=inspect.Signature(keywords))
    run.__doc__, run.__annotations__ = command.__doc__, {p.name: p.annotation for p in keywords}
    return run


class ReadOptions(OptionGroup):
    """How to read the survey's file."""

    FLAGS: ClassVar = {
        "missing": Flag(
            "COLUMN=CODES", "Codes for no answer, as educ=7,9 or age=97..99. Can be repeated."
        ),
        "not_missing": Flag("COLUMN=TEXT", "Text such as NA that is a level."),
        "not_applicable": Flag(
            "COLUMN=CODES",
            "Codes for 'does not apply', as hours=66; or abany=false to impute them.",
        ),
        "text": Flag("COLUMNS", "Columns to keep as text."),
        "numeric": Flag("COLUMNS", "Columns to read as numbers."),
        "encoding": Flag("NAME", "The file's encoding, such as cp1252.", str),
        "delimiter": Flag("MARK", "What separates the fields, such as ';' or tab.", str),
        "decimal": Flag("MARK", "The decimal mark: '.' or ','.", str),
        "header": Flag(
            "LINE", "The line with the column names, from 1; or all of them, as [1,2].", str
        ),
        "sheet": Flag("NAME", "An Excel sheet, or a data frame in an RData file.", str),
        "catalog": Flag("FILE", "A SAS catalogue of formats.", str),
        "empty_rows": Flag("RULE", "keep them as nonrespondents, or skip them.", str),
    }

    def arguments(self) -> dict[str, Any]:
        """As the arguments of `read`."""
        options = dict(self.typed)
        if "header" in options:
            options["header"] = _lines(options["header"])
        for key in options.keys() & {"text", "numeric"}:
            options[key] = split(options[key])
        for key in options.keys() & {"missing", "not_missing", "not_applicable"}:
            options[key] = _codes_by_column(options[key])
        for column, codes in options.get("not_applicable", {}).items():
            if [code.lower() for code in codes] in (["true"], ["false"]):
                options["not_applicable"][column] = codes[0].lower() == "true"
        return options


def _lines(text: str) -> int | list[int]:
    if not re.fullmatch(r"\[? *\d+( *, *\d+)* *\]?", text):
        raise OptionError(f"--header must be a line's number, or several as 1,2, not {text!r}.")
    return int(text) if text.isdigit() else [int(line) for line in re.findall(r"\d+", text)]


def _codes_by_column(texts: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        column, equals, codes = text.partition("=")
        if not (values := split([codes if equals else text])):
            raise OptionError(f"{text!r} lists no value. Write it as educ=7,9.")
        found.setdefault(column.strip() if equals else "*", []).extend(values)
    return found


def open_result(path: Path) -> Imputation:
    """Load a saved result, and protect its file from being replaced."""
    from pymdam.imputation import load

    imputation = load(path)
    protect(path)
    return imputation


def given(**arguments: Any) -> dict[str, Any]:
    """Those of the arguments that were typed."""
    return {name: value for name, value in arguments.items() if value not in (None, [], ())}


def split(texts: list[str] | None, whole: Collection[object] = (), mark: str = ",") -> list[str]:
    """The parts of lists such as ``a,b``. Brackets, quotes and the texts in `whole` stay whole."""
    parts = []
    for text in texts or ():
        if text in map(str, whole):
            parts.append(text)
            continue
        depth, start = 0, 0
        for token in re.finditer(r"""`[^`]*`|"[^"]*"|(?<!\w)'[^']*'|.""", text):
            depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
            if token[0] == mark and depth <= 0:
                parts.append(text[start : token.start()].strip())
                start = token.end()
        parts.append(text[start:].strip())
    return [re.sub("^`([^`]*)`$", r"\1", part) for part in parts if part]


def numbers(flag: str, texts: list[str]) -> list[float]:
    """The values of a flag that takes numbers."""
    parts = split(texts)
    try:
        return [float(part) for part in parts]
    except ValueError:
        raise OptionError(
            f"{flag} must be numbers such as 0.25,0.5, not {','.join(parts)}."
        ) from None
