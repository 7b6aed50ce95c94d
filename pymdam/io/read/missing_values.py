"""Empty the cells that the file or the user declares missing, and mark each gap with its reason."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymdam.errors import counted, listing
from pymdam.io.read.source import Source
from pymdam.survey.by_column import skips_for, values_for
from pymdam.survey.columns import level_key
from pymdam.survey.gaps.marks import BLANK, FIRST_CODE, UNMARKED, fits_in_mark, is_tag, with_marks
from pymdam.survey.gaps.reasons import GAPS, ColumnGaps
from pymdam.survey.gaps.wording import means_not_applicable

Labels = dict[Hashable, dict[Any, str]]


def with_tags(numbers: np.ndarray, tags: Mapping[str, Any], name: Hashable, source: Source) -> Any:
    """A numeric column with a mark in the rows of each tag."""
    reasons = np.zeros(len(numbers), dtype=np.uint8)
    for at, rows in enumerate(tags.values()):
        reasons[rows] = FIRST_CODE + at
    source.tags[name] = list(tags)
    return with_marks(pd.Series(numbers), reasons, np.zeros(len(numbers), dtype=bool)).to_numpy()


def settle_gaps(frame: pd.DataFrame, attrs: dict[Hashable, Any], source: Source) -> None:
    """Change `frame`, and add to its `attrs` what must be kept of each column's empty cells."""
    labels = attrs["value_labels"]
    skipped, usual = [], _usual_tags(labels)
    for name in frame.columns:
        own = labels.get(name, {})
        unlabelled = {tag: usual[tag] for tag in source.tags.get(name, ()) if tag in usual}
        gaps = ColumnGaps(frame[name], source.tags.get(name, ()), unlabelled | own)
        before, answers = gaps.series, values_for(name, source.not_missing)
        declared = skips_for(name, source.not_applicable)
        _restore_tags(gaps, answers, labels, source)
        gaps.empty(gaps.holding(source.file_missing.get(name, ())) & ~gaps.holding(answers))
        _empty_declared(gaps, source)
        # A categorical column cannot hold a mark, so it keeps its levels until `impute`.
        if not isinstance(before.dtype, pd.CategoricalDtype):
            gaps.skip(declared, answers)
        record: dict[str, Any] = {"not_missing": answers} if answers else {}
        if declared is not None:
            record["not_applicable"] = declared
        if gaps.not_applicable.any():
            gaps.reasons[gaps.series.isna().to_numpy() & (gaps.reasons == UNMARKED)] = BLANK
            record["marked"] = True
            skipped.append(name)
        if gaps.reasons.any() and (gaps.not_applicable.any() or gaps.series.dtype == float):
            gaps.series = with_marks(gaps.series, gaps.reasons, gaps.not_applicable, gaps.codes)
            if gaps.series.dtype != float or not all(map(fits_in_mark, gaps.codes)):
                record["codes"] = gaps.codes
        if gaps.series is not before:
            frame[name] = gaps.series
        if record:
            attrs.setdefault(GAPS, {})[name] = record
    if skipped:
        source.note("not applicable", f"some cells of {listing(skipped)} are not applicable.")


def _usual_tags(labels: Labels) -> dict[str, str]:
    """The tags that mean "does not apply" in most columns, for a column that leaves one bare."""
    votes: Counter[str] = Counter()
    for tag, label in (pair for own in labels.values() for pair in own.items() if is_tag(pair[0])):
        votes[tag] += 1 if means_not_applicable(label) else -1
    return {tag: "not applicable" for tag, vote in votes.items() if vote > 0}


def _empty_declared(gaps: ColumnGaps, source: Source) -> None:
    name = gaps.series.name
    if (rows := gaps.holding(values_for(name, source.missing))).any():
        found = listing(gaps.series[rows].unique())
        message = f"{found} was declared missing: {counted(int(rows.sum()), 'cell')} of"
        source.note("declared missing", f"{message} {name!r}.", name)
        gaps.empty(rows)


def _restore_tags(gaps: ColumnGaps, answers: list[Any], labels: Labels, source: Source) -> None:
    """A tag that is an answer needs a number, and takes the next one that is free."""
    name = gaps.series.name
    kept = gaps.emptied_from([*answers, *(f".{one}" for one in answers if is_tag(f".{one}"))])
    for reason in np.unique(gaps.reasons[kept]):
        tag, own = gaps.codes[reason - FIRST_CODE], labels.setdefault(name, {})
        used = [key for key in map(level_key, own) if isinstance(key, float)]
        code = int(np.nanmax([0, gaps.series.max(), *used])) + 1
        own[code] = own.get(tag, tag)
        gaps.series = gaps.series.mask(gaps.reasons == reason, code)
        gaps.reasons[gaps.reasons == reason] = UNMARKED
        answers.append(code)
        message = f"{tag} is an answer to {name!r}, and has the code {code}."
        source.warn("tag recoded", f"{message} List the column in categorical.", name)
