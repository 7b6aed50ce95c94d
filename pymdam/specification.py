"""The options of a job, declared once for Python, the job file and the command line.

This module imports nothing heavy, so that ``pymdam --help`` is quick.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

from pymdam.common.arguments import Names, NotApplicable
from pymdam.common.checks import with_keywords


class Form(Enum):
    """A kind of value, by the types that it may have in a job file."""

    TEXT = (str,)
    SWITCH = (bool,)
    COUNT = (int,)
    NUMBER = (float, int)
    NUMBERS = (list,)
    COLUMN = (str, int)
    LIST = (str, int, list)
    PAIRS = (dict,)
    PAIRS_OR_AUTO = (dict, str)
    NAME_OR_TABLE = (str, dict)
    COUNT_BY_STRATUM = (int, dict)
    RATE_BY_STRATUM = (float, int, dict)
    CODES = (dict, list, bool)


@dataclass(frozen=True)
class Option:
    """How an option is written. With a `help` it is a flag too, by its own name or as `flags`."""

    form: Form
    placeholder: str = ""
    help: str = ""
    flags: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """What the user says of the rows and columns. `impute` describes each option.

    A field here is an argument of `bootstrap` and `from_mids` too. Its line in `OPTIONS` makes it
    a key of the job file and a flag.
    """

    nonrespondent: Hashable | None = None
    add_nonrespondents: int | Mapping[Hashable, int] | None = None
    response_rate: float | Mapping[Hashable, float] | None = None
    not_applicable: NotApplicable | None = None
    where: str | None = None
    compute: Mapping[Hashable, str] | None = None
    variables: Names = None
    frame: Names = None
    categorical: Names = None
    ordinal: Names = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> DataOptions:
        """From those of a call's `arguments` that are data options."""
        return cls(**{one.name: arguments.get(one.name) for one in fields(cls)})

    @property
    def adds_rows(self) -> bool:
        """Whether the file has respondents only, and rows are to be added for the others."""
        return self.response_rate is not None or bool(self.add_nonrespondents)


OPTIONS: dict[str, dict[str, Option]] = {
    "design": {
        "weight": Option(Form.COLUMN, "COLUMN", "The weights. Default: equal."),
        "strata": Option(Form.COLUMN, "COLUMN", "The strata."),
        "psu": Option(Form.LIST, "COLUMNS", "The clusters, nested in strata; one for each stage."),
        "household": Option(Form.COLUMN, "COLUMN", "The households, whose rows share a weight."),
        "stratum_size": Option(Form.LIST, "COLUMNS", "Each stage's population count (fpc)."),
        "sampling": Option(Form.TEXT, "KIND", "replacement (default) or poisson."),
        "population": Option(Form.NUMBER, "N", "The size of the population."),
        "nonrespondent_weights": Option(Form.TEXT, "RULE", "known, remainder or adjusted."),
        "lonely_psu": Option(
            Form.TEXT, "RULE", "error, certainty, adjust, adjust-zero or average."
        ),
        "calibration_bounds": Option(Form.NUMBERS, "LOW,HIGH", "On calibration factors."),
        "keep_certainty": Option(
            Form.SWITCH, help="Calibration leaves certainty units alone. Default: yes."
        ),
    },
    "replicates": {
        "columns": Option(
            Form.TEXT,
            "PATTERN",
            "A regular expression or a list that names them.",
            ("--replicate-weights",),
        ),
        "type": Option(
            Form.TEXT,
            "TYPE",
            "brr, fay, jk1, bootstrap or successive-difference.",
            ("--replicate-type",),
        ),
        "rho": Option(Form.NUMBER, "NUMBER", "Fay's coefficient."),
        "mse": Option(Form.SWITCH, help="Centre replicates on the full sample. Default: for SDR."),
    },
    "job": {
        "nonrespondent": Option(
            Form.COLUMN,
            "COLUMN",
            "1 for a unit nonrespondent, or a condition. Default: rows with no answer.",
        ),
        "add_nonrespondents": Option(
            Form.COUNT_BY_STRATUM,
            "COUNT",
            "Rows to append: 900, or by stratum as north=400,south=500.",
        ),
        "response_rate": Option(
            Form.RATE_BY_STRATUM,
            "RATE",
            "For a file of respondents only: 0.42, or north=0.4,south=0.5.",
        ),
        "not_applicable": Option(Form.CODES),  # its flag is among those for reading the file
        "where": Option(Form.TEXT, "CONDITION", "The rows in scope, as 'age >= 18'."),
        "compute": Option(Form.PAIRS, "NAME=EXPRESSION", "A new column. Can be repeated."),
        "variables": Option(Form.LIST, "COLUMNS", "What to impute, as sex,age,voted."),
        "frame": Option(Form.LIST, "COLUMNS", "Predictors known for every sampled unit."),
        "categorical": Option(Form.LIST, "COLUMNS", "Codes of unordered levels."),
        "ordinal": Option(Form.LIST, "COLUMNS", "Codes of ordered levels."),
        "method": Option(
            Form.NAME_OR_TABLE,
            "NAME",
            "tilt (default), adj, sys, intercept, hotdeck, or a joint model.",
        ),
        "items": Option(Form.NAME_OR_TABLE),
        "m": Option(Form.COUNT, "COUNT", "Imputations. Default: 20.", ("-m", "--m")),
        "seed": Option(Form.COUNT, "NUMBER", "Default: drawn, and recorded."),
        "jobs": Option(Form.COUNT, "COUNT", "Processes, or -1 for every core."),
        "progress": Option(Form.SWITCH, help="A progress bar. Default: in a terminal."),
        "checkpoint": Option(
            Form.TEXT, "FILE", "Keeps finished work, so that the same command resumes."
        ),
    },
    "items": {
        "engine": Option(Form.TEXT, "ENGINE", "auto (default), mice or native.", ("--items",)),
        "iterations": Option(Form.COUNT, "COUNT", "Of the chained equations."),
        "only_if": Option(
            Form.PAIRS_OR_AUTO,
            "COLUMN=CONDITION",
            "A skip pattern; or auto for those that the data show.",
        ),
        "within": Option(
            Form.PAIRS, "COLUMN=GROUP", "One value for each group, as rent=household."
        ),
        "tick_boxes": Option(Form.LIST, "COLUMNS", "Columns in which a blank means not ticked."),
        "terms": Option(
            Form.TEXT, "KIND", "Of the item models: adaptive (default under tilt) or main."
        ),
        "analyses": Option(
            Form.LIST, "FORMULA", "An analysis that the item models must support. Can be repeated."
        ),
        "schedule": Option(
            Form.TEXT, "KIND", "Of the item models' fits: adaptive (default under tilt) or plain."
        ),
    },
}
"""The job's own options, and those of `Design`, `Replicates` and `Items` that have flags."""

takes_data_options = with_keywords({one.name: one.type for one in fields(DataOptions)})
