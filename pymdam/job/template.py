"""A first look at a survey file: a table of its columns, and a job file to start from."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import warn
from pymdam.errors import DataError, DataWarning
from pymdam.guesses.columns import not_a_variable
from pymdam.guesses.design import DesignGuess, guess_design
from pymdam.guesses.settle import preview
from pymdam.guesses.skip_finder import SkipFinder
from pymdam.survey.columns import Column, encode_column, level_text
from pymdam.survey.encoded_survey import Table
from pymdam.survey.gaps.not_applicable import SkippedCells
from pymdam.survey.gaps.suspect_codes import suspicious_codes
from pymdam.survey.roles import read_flag

_SHOWN_LEVELS = 6
_SHORT_LIST = 20
_LONELY = 'lonely_psu = "adjust"  # a stratum has one PSU; this rule errs towards wide intervals'


def column_table(data: pd.DataFrame) -> pd.DataFrame:
    """For each column: how `impute` would take it, its gaps, its values and any suspect codes."""
    labels, titles = data.attrs.get("value_labels", {}), data.attrs.get("variable_labels", {})
    rows = []
    for name, series in _columns(data).items():
        column, gaps = _described(series, labels.get(name)), int(series.isna().sum())
        other = "empty" if gaps == len(series) else not_a_variable(series)
        rows.append(
            {
                "column": str(name),
                "type": re.sub("^an? ", "", other or (column.kind if column else "other")),
                "missing": gaps,
                "percent": 100 * gaps / max(len(series), 1),
                "suspect": ", ".join(map(str, suspicious_codes(series, labels.get(name)))),
                "values": _values(series, column) if column and not other else "",
                "label": titles.get(name, ""),
            }
        )
    return pd.DataFrame(rows)


def job_template(
    data: pd.DataFrame, path: str, read_options: dict[str, Any], folder: str | None = None
) -> str:
    """A job file for the survey at `path`, with its design guessed.

    `folder` is where `path` starts from, if the job file may be saved elsewhere.
    """
    columns, labels = _columns(data), data.attrs.get("value_labels", {})
    guess = guess_design(columns, data.attrs.get("variable_labels", {}))
    candidates, guessed = guess.likely, guess.chosen
    flag, weight = guessed.get("nonrespondent"), guessed.get("weight")
    flagged = np.zeros(len(data), bool) if flag is None else read_flag(columns[flag])
    taken = guess.columns
    usable = [
        name
        for name, series in columns.items()
        if name not in taken and series.notna().any() and not not_a_variable(series)
    ]
    variables = [name for name in usable if columns[name][flagged].isna().all()]
    frame = [name for name in usable if name not in variables and columns[name].notna().all()]
    described = {name: _described(columns[name], labels.get(name)) for name in variables}
    suspects = {name: suspicious_codes(columns[name], labels.get(name)) for name in variables}
    few = [one for one in described.values() if one and 1 < len(one.levels) <= 10]
    coded = [
        name
        for name, one in described.items()
        if one and not one.categorical and one.whole and columns[name].nunique() <= 10
    ]
    options = dict(read_options)
    missing = options.pop("missing", {})

    def role(key: str, remark: str) -> str:
        others = _one_line(", ".join(map(str, candidates[key][key in guessed :][:6])))
        if key in guessed:
            return (
                f"{_pair(key, guessed[key])}  # {remark}; guessed{others and f', or else {others}'}"
            )
        return f'# {key} = ""  # {remark}{others and f"; perhaps {others}"}'

    if weight is None:
        warn(
            "No weight was chosen, so the job is unweighted. If there is one, name it.", DataWarning
        )
    if guess.run and not guess.replicates:
        warn("The replicate weights' type is not clear. Give it under [design].", DataWarning)
    lacking = weight is not None and not (columns[weight] > 0).fillna(False).all()
    decisions = preview(data.drop(columns=list(taken - {flag})), flag, find_skips=False)
    lines = [
        "# Check every line, then run: pymdam run <this file>",
        "# Paths are relative to this file.",
        _pair("data", path),
        *([f"{_pair('data_folder', folder)}  # tried next, if it is not there"] if folder else []),
        role("nonrespondent", "1 for a unit nonrespondent"),
        _pair("variables", variables),
        *(f"# {_one_line(one.message)}" for one in decisions),
        f"# {_pair('frame', frame)}  # known for every sampled unit: predictors, never imputed",
        f"# {_pair('categorical', coded)}  # codes, which would otherwise be taken for quantities",
        '# margins = "margins.csv"  # columns variable, level, value; or use [margins] below',
        "# response_rate = 0.5  # for a file of respondents only, so that margins can be used",
        'method = "tilt"',
        "m = 20",
        "seed = 1",
        "# backtest = 60  # seconds for checking the estimates on the respondents; or false",
        "",
        "[design]",
        role("weight", "the column of weights"),
        role("strata", "the column of strata"),
        role("psu", "the column of clusters"),
        *_replicate_lines(guess),
        *([_LONELY] if _has_lonely_psu(columns, guessed) else []),
        "# population = 1_000_000",
        *(["# Some rows have no weight. If they are nonrespondents, choose:"] if lacking else []),
        '# nonrespondent_weights = "adjusted"  # the weights already make up for nonresponse',
        '# nonrespondent_weights = "remainder"  # they are design weights; needs population',
        "",
        "# Known population shares or totals. Without any, nonresponse is taken to be ignorable.",
        "# [margins]",
        *(f"# {_key(one.name)} = {_blank_margin(one)}" for one in few[:10]),
        "",
        "[items]",
        'engine = "auto"  # R\'s mice if it is installed; "native" is faster',
        *_skip_lines(data, variables, usable, flagged),
        "",
        "[missing]  # codes that stand for no answer",
        *(_pair(name, codes) for name, codes in missing.items()),
        *(f"# {_pair(n, codes)}  # suspected" for n, codes in suspects.items() if codes),
        *(["", "[read]", *(_pair(*option) for option in options.items())] if options else []),
        *_first_estimate(described),
        "",
        "[output]",
        'result = "result.mdam"',
        'report = "report.html"',
        "",
        "# [[exports]]",
        '# path = "completed.csv"  # or .parquet, .xlsx, .sav, .dta, .rds',
    ]
    return "\n".join(lines) + "\n"


def _columns(data: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """The columns without the attrs, which pandas would copy at every step."""
    return dict(pd.DataFrame(data, copy=False).items())


def _described(series: pd.Series, labels: Any) -> Column | None:
    try:
        return encode_column(series, None, labels)[0]
    except DataError:
        return None


def _values(series: pd.Series, column: Column) -> str:
    if not column.categorical:
        low, high = (level_text(float(f"{end:.7g}")) for end in (series.min(), series.max()))
        return f"{low} to {high} ({series.nunique():,} distinct)"
    labels = column.labels or [None] * len(column.levels)
    texts = [
        level_text(level)[:20] + (f"={label[:20]}" if label else "")
        for level, label in zip(column.levels[:_SHOWN_LEVELS], labels, strict=False)
    ]
    more = f", ... ({len(column.levels):,} levels)" if len(column.levels) > _SHOWN_LEVELS else ""
    return ", ".join(texts) + more


def _replicate_lines(guess: DesignGuess) -> list[str]:
    if not guess.run:
        return []
    stem, end = re.split(r"\d+(?=\D*$)", str(guess.run[0]))
    numbered_apart = not re.fullmatch(
        rf"{re.escape(stem)}\d+{re.escape(end)}", str(guess.chosen.get("weight"))
    )
    pattern = f"{re.escape(stem)}[0-9]+{re.escape(end)}" if numbered_apart else guess.run
    line = _pair("replicates", {"columns": pattern, **(guess.replicates or {"type": "?"})})
    remark = (
        f"# {len(guess.run)} replicate weights. Check their type, and mse, in the documentation."
    )
    return [remark, line if guess.replicates else f"# {line}"]


def _has_lonely_psu(columns: dict[Hashable, pd.Series], chosen: dict[str, Hashable]) -> bool:
    if "strata" not in chosen:
        return False
    units = (
        columns[chosen["psu"]] if "psu" in chosen else columns[chosen["strata"]].index.to_series()
    )
    return bool(units.groupby(columns[chosen["strata"]], observed=True).nunique().min() == 1)


def _skip_lines(
    data: pd.DataFrame, variables: list[Hashable], usable: list[Hashable], flagged: np.ndarray
) -> list[str]:
    own, attrs = pd.DataFrame(data).copy(), copy.deepcopy(data.attrs)
    table = Table(own, attrs, skipped=SkippedCells(own, attrs, None, {}).cells)
    if flagged.all():
        return []
    wanted = [name for name in variables if not table.gaps_are_ordinary(name)]
    skips = SkipFinder(table, np.flatnonzero(~flagged), usable).undeclared(wanted)
    heading = [
        "",
        "[items.only_if]  # skip patterns that the data show; delete any that is not one",
    ]
    return [*heading, *(_pair(skip.variable, skip.condition) for skip in skips)] if skips else []


def _first_estimate(described: dict[Hashable, Column | None]) -> Iterable[str]:
    """In a long list of variables, the first is likely to be cut, so its estimate is only shown."""
    mark = "# " if len(described) > _SHORT_LIST else ""
    for name, column in described.items():
        if column is not None:
            statistic = "proportion" if column.categorical else "mean"
            return [
                "",
                f"{mark}[[estimates]]",
                mark + _pair(statistic, name),
                '# by = ""',
                '# where = ""',
            ]
    return []


def _blank_margin(column: Column) -> str:
    return "{ " + ", ".join(f"{_key(level_text(level))} = ?" for level in column.levels) + " }"


def _pair(key: Hashable, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _key(key: Hashable) -> str:
    return str(key) if re.fullmatch("[A-Za-z0-9_-]+", str(key)) else _value(str(key))


def _value(value: Any) -> str:
    """JSON's lists, numbers and strings are TOML's too."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return re.sub(r"[\x7f-\x9f]", lambda control: f"\\u{ord(control[0]):04x}", text)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
