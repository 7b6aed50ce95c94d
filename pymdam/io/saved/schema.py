"""What a saved result stores of each class, and under which names.

The stored names are the file format, and never change. To rename a class or a field, change only
its side of this table. Only the classes listed here are ever built from a file.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pymdam.common.events import Event
from pymdam.survey.columns import Column
from pymdam.survey.design.declared import Design, Replicates
from pymdam.survey.design.sample import Sample, Stage
from pymdam.survey.design.weight_rules import WeightRule
from pymdam.survey.encoded_survey import Survey, Table
from pymdam.survey.margins.amounts import Amount
from pymdam.survey.margins.target import Target
from pymdam.survey.result import Completion, Result


@dataclass(frozen=True)
class Record:
    """A class, and for each stored name the field that holds it.

    `earlier` has the values that fields had in effect before they were stored.
    """

    kind: type
    fields: Mapping[str, str]
    earlier: Mapping[str, Any] = field(default_factory=dict)

    def stored(self, value: object) -> dict[str, Any]:
        """An instance's fields, by their stored names."""
        return {name: getattr(value, held) for name, held in self.fields.items()}

    def build(self, stored: Mapping[str, Any]) -> Any:
        """The reverse of `stored`. A field that an older format lacks takes its default."""
        given = {self.fields[name]: value for name, value in stored.items()}
        return self.kind(**{**self.earlier, **given})


def _record(kind: type, same: str, **renamed: str) -> Record:
    """`same` lists the stored names that are the fields' too; the others are ``stored=field``."""
    return Record(kind, {name: name for name in same.split()} | renamed)


RECORDS = {
    "Result": _record(
        Result,
        "survey completions engine method seed calibrate events settings tables versions "
        "items_given",
    ),
    "Completion": _record(
        Completion, "donors own_places own_values weights hosts", cells="imputed_items"
    ),
    "Event": _record(Event, "stage kind variable message warning imputations overruled_by"),
    "Survey": _record(
        Survey, "table design flag variables frame sample targets computed amounts within"
    ),
    "Table": _record(Table, "data attrs kinds plain_dtypes skipped hidden"),
    "Column": _record(Column, "name kind levels labels whole limits"),
    "Design": replace(
        _record(
            Design,
            "weight strata psu stratum_size sampling population nonrespondent_weights lonely_psu "
            "replicates keep_certainty calibration_bounds household later_stages",
        ),
        earlier={"keep_certainty": False},
    ),
    "Replicates": _record(Replicates, "columns type rho scale rscales mse df"),
    "Sample": _record(
        Sample,
        "rule strata stratum_names psu stratum_size population population_known replicate_factors "
        "stand_ins stratum_open empty_psus later_stages",
    ),
    "Stage": _record(Stage, "within units fractions empty own"),
    "WeightRule": _record(WeightRule, "name file_weights nonrespondent groups sizes people"),
    "Amount": _record(Amount, "column by quantity values se scale imputed per_household"),
    "Target": _record(
        Target,
        "columns levels by shares sizes sizes_known sd covariance imputed partial per_household",
    ),
}
STORED_NAMES = {record.kind: name for name, record in RECORDS.items()}
