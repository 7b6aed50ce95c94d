"""A provisional place in the design for nonrespondents whose own is not on the file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes
from pymdam.common.events import Log
from pymdam.errors import DesignError, counted, listing
from pymdam.survey.columns import which_rows
from pymdam.survey.design.declared import Design


def find_stand_ins(
    data: pd.DataFrame, design: Design, nonrespondent: Bools, log: Log
) -> tuple[Codes | None, Bools | None]:
    """`Sample.stand_ins` and `Sample.stratum_open`; or None for both if every row has its place."""
    none = np.zeros(len(data), dtype=bool)
    no_stratum, no_psu = (
        none if name is None else data[name].isna().to_numpy()
        for name in (design.strata, design.psu)
    )
    for name, noun, empty in ((design.strata, "stratum", no_stratum), (design.psu, "PSU", no_psu)):
        if (rows := empty & ~nonrespondent).any():
            raise DesignError(
                f"{name!r} is empty in {which_rows(data, rows)}, so these respondents have no "
                f"{noun}. Fill it in from the sampling frame, or leave {name!r} out of the design."
            )
    if design.psu is not None and (rows := no_stratum & ~no_psu).any():
        raise DesignError(
            f"{design.strata!r} is empty in {which_rows(data, rows)}, so these nonrespondents have "
            f"a PSU and no stratum. Fill it in, or empty {design.psu!r} there too."
        )
    unplaced = no_stratum | no_psu | (_lack_replicates(data, design) & nonrespondent)
    if not unplaced.any():
        return None, None
    strata = none.astype(np.intp) if design.strata is None else pd.factorize(data[design.strata])[0]
    psu = strata if design.psu is None else pd.factorize(data[design.psu])[0]
    respondents = np.flatnonzero(~nonrespondent & has_weight(data, design))
    respondents = respondents[np.lexsort([psu[respondents], strata[respondents]])]
    stand_ins = np.arange(len(data))
    for stratum in np.unique(strata[unplaced]):
        rows = unplaced & (strata == stratum)
        models = respondents if stratum < 0 else respondents[strata[respondents] == stratum]
        if not models.size:
            raise DesignError(
                f"nobody responded in stratum {listing(data[design.strata][rows][:1])}, so its "
                "nonrespondents have no PSU or replicate weights to take. Merge it with another."
            )
        stand_ins[rows] = spread_over(models, int(rows.sum()))
    message = (
        f"{counted(int(unplaced.sum()), 'nonrespondent')} lack their place in the design. In each "
        "imputation they take their donors' stratum, PSU or replicate weights."
    )
    log.note("design", "design from donors", message)
    return stand_ins, no_stratum


def spread_over(rows: Codes, count: int) -> Codes:
    """`count` of the `rows`, evenly spaced."""
    return rows[((np.arange(count) + 0.5) * len(rows) / max(count, 1)).astype(np.intp)]


def has_weight(data: pd.DataFrame, design: Design) -> Bools:
    """The rows whose weight on the file is positive."""
    if design.weight is None:
        return np.ones(len(data), dtype=bool)
    weights = pd.to_numeric(data[design.weight].astype(object), errors="coerce")
    return weights.to_numpy(dtype=float, na_value=np.nan) > 0


def _lack_replicates(data: pd.DataFrame, design: Design) -> Bools:
    if design.replicates is None:
        return np.zeros(len(data), dtype=bool)
    weights = data[list(design.replicates.columns)]
    # Public files give nonrespondents 0 in every replicate as often as a blank.
    absent = weights.isna().any(axis=1) | (weights == 0).all(axis=1)
    return absent.to_numpy(dtype=bool) | ~has_weight(data, design)
