"""TOML as people type it: with Windows paths, and with a plain word on what cannot be read."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pymdam.common.formatting import printable
from pymdam.errors import OptionError, typographic_hint
from pymdam.io.paths import as_path
from pymdam.io.read.source import Source

_PATH = re.compile(
    r"""(\b(?:data|data_folder|margins|result|report|estimates|path|catalog|table)\s*=\s*)"""
    r""""([^"\n]*\\[^"\n]*)"(?=\s*($|[#,}]))""",
    re.MULTILINE,
)
_ESCAPE = re.compile(r"\\\\|\\u00[0-9a-f]{2}")
_TEXT = re.compile(r"""\"(?:\\.|[^"\\])*"|'[^']*'|#.*""")


def parse_job(text: str, source: Source) -> dict[str, Any]:
    """The settings, or an error that shows the line."""
    text = re.sub(r"\r(?!\n)", "\n", text)
    try:
        return tomllib.loads(_PATH.sub(_with_plain_backslashes, text))
    except tomllib.TOMLDecodeError as error:
        reason = str(error)
    except RecursionError:
        raise source.error("nests its lists or tables too deeply.") from None
    lines, place = text.rstrip().splitlines(), re.search(r"line (\d+)", reason)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    hint = typographic_hint(_TEXT.sub("", line)) or typographic_hint(line)
    if not hint and "\\" in line:
        hint = " It has a backslash (\\), which needs 'single' quotation marks around its text."
    elif not hint and reason.startswith(("Invalid value", "Expected newline")):
        hint = " Text needs quotation marks, and true and false are in lower case."
    reason = reason.partition(" (at ")[0]
    raise source.error(
        f"cannot be read as TOML on line {number} ({reason}):\n    {printable(line[:200])}\n"
        + hint.strip()
    )


def located(folder: Path, given: Any) -> Path:
    """A job's path, from its folder. A backslash divides folders on every system."""
    if isinstance(given, str) and re.search(r"[\x00-\x1f]", given):
        raise OptionError(
            f"the path {given!r} has a control character, as a backslash in double quotation "
            "marks can make. Use / between folders."
        )
    path = folder / as_path(given)
    if "\\" in str(given) and not os.path.exists(path):  # noqa: PTH110 - a long name would raise
        return folder / as_path(str(given).replace("\\", "/"))
    return path


def _with_plain_backslashes(pair: re.Match[str]) -> str:
    """In a path, a lone backslash is meant as one, and not as the start of a tab or a new line."""
    if "\\" not in _ESCAPE.sub("", pair[2]):
        return pair[0]
    return pair[1] + '"' + pair[2].replace("\\", "\\\\") + '"'
