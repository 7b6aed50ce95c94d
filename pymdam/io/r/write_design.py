"""What R's ``as_svydesign()`` needs to rebuild each imputation's design, for a ``mids``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymdam.inference.design.calibration import calibration_of
from pymdam.io.r import write_objects as r
from pymdam.survey.columns import HEAD
from pymdam.survey.design.sample import Sample
from pymdam.survey.result import Result


def design_field(result: Result, calibrated: bool) -> r.Structure:
    """The design as codes from 1, and for each imputation what differs and its calibration.

    Weights and replicate weights are named, not repeated, where the completed data hold them.
    """
    sample, design = result.survey.sample, result.survey.design
    replicates = design.replicates
    fields = {
        "weight": None if design.weight is None else r.texts([design.weight]),
        "strata": sample.strata + 1,
        "psu": None if sample.psu is None else sample.psu + 1,
        "psu_counts": sample.psu_counts,
        "empty_psus": sample.psu_counts * 0 if sample.empty_psus is None else sample.empty_psus,
        "stratum_size": sample.stratum_size,
        "later": None if sample.varies else _later_stages(sample),
        "heads": None if design.household is None else result.survey.encoded(HEAD) == 1,
        "household": None if design.household is None else r.texts([design.household]),
        "poisson": design.sampling == "poisson",
        "lonely": design.lonely_psu,
        "columns": r.texts(design.columns),
        "calibrated": calibrated,
        "replicates": replicates
        and _listed(
            {
                "columns": r.texts(replicates.columns),
                "scales": np.array(replicates.scales(len(replicates.columns))),
                "mse": replicates.mse,
                "df": replicates.df,
            }
        ),
        "each": [_imputation(result, i, calibrated) for i in range(len(result))],
    }
    return _listed(fields)


def _imputation(result: Result, i: int, calibrated: bool) -> r.Structure:
    survey = result.survey
    fields: dict[str, Any] = {
        "weights": result.weights(i) if survey.design.weight is None else None,
        "sources": result.sources(i) + 1 if survey.sample.varies else None,
        "later": _later_stages(result.design(i).sample) if survey.sample.varies else None,
        "present": result.present(i) if survey.sample.spare else None,
    }
    if calibrated:
        fields["calibration"] = _calibration(result, i)
    return _listed(fields)


def _later_stages(sample: Sample) -> list[r.Structure] | None:
    return [_listed(stage.by_row()) for stage in sample.stages[1:]] or None


def _calibration(result: Result, i: int) -> r.Structure:
    calibration, bounds = calibration_of(result, i), result.survey.design.calibration_bounds
    rows, totals = calibration.constraints()
    # survey judges convergence relative to each total, so none may be zero.
    rows[:, 1:] += rows[:, :1]
    totals[1:] += totals[0]
    return _listed(
        {
            "patterns": calibration.patterns + 1,
            "rows": r.matrix(rows, None, None),
            "totals": totals,
            "scale": float(calibration.scale),
            "bounds": bounds and np.array(bounds),
            "uncertain": calibration.equations.uncertain,
        }
    )


def _listed(fields: Mapping[str, Any]) -> r.Structure:
    values = [
        value.astype(np.int32) if getattr(value, "dtype", None) == np.intp else value
        for value in fields.values()
    ]
    return r.named(values, list(fields))
