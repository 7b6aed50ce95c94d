"""One self-contained page that says what was done, and shows no individual record."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pymdam.diagnostics import complete_cases, requested
from pymdam.diagnostics.backtest import findings
from pymdam.diagnostics.donors import donor_table
from pymdam.diagnostics.margins import departure_table, margin_table
from pymdam.diagnostics.missingness import household_counts
from pymdam.diagnostics.report import answers, sections
from pymdam.diagnostics.report.concerns import report_concerns, without_rows
from pymdam.diagnostics.report.methods_paragraph import (
    design_words,
    margin_names,
    methods_paragraph,
)
from pymdam.diagnostics.report.page import Block, Section, render
from pymdam.errors import FileError, counted
from pymdam.inference.estimates import Estimates
from pymdam.inference.pooling.result import JointTest
from pymdam.io.paths import atomic_path, check_writable
from pymdam.stages import plain
from pymdam.survey.result import Result


def write_report(
    imputation: Estimates,
    path: str | os.PathLike[str],
    estimates: Any,
    title: str,
    sensitivity: Sequence[pd.DataFrame],
    progress: bool | None,
    backtest: float | pd.DataFrame,
) -> Path:
    """Check the path, build the page and write it. `backtest` is a budget, or a finished one."""
    path = check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"the report is a web page, so its name must end in .html: {str(path)!r}.")
    result, tests = imputation.result, []
    if isinstance(estimates, list | tuple):
        tests = [one for one in estimates if isinstance(one, JointTest)]
        estimates = [one for one in estimates if not isinstance(one, JointTest)]
    missing, ranked = requested.ranked(result)
    pooled, problems = (
        requested.default_estimates(imputation, ranked, progress)
        if estimates is None
        else (complete_cases.titled(estimates), [])
    )
    tested = backtest if isinstance(backtest, pd.DataFrame) else None
    if tested is None and backtest and pooled:
        tested = findings.backtest(result, pooled, float(backtest), progress)
    flags = {} if tested is None else findings.worst(tested)
    titles = [] if tested is None else tested["title"]
    found = answers.answers(result, pooled, missing, {one: one in flags for one in titles})
    many = estimates is None and len(ranked) > requested.MOST_ESTIMATED
    limits = [] if tested is None else tested.attrs.get(findings.LIMITS, [])
    concerns = report_concerns(result, {one.title: one.table for one in found}, problems, limits)
    leading = [
        answers.section(result, found, len(ranked) - len(found) if many else 0),
        sections.tests(tests),
        sections.sensitivity(sensitivity),
    ]
    diagnostics = [
        None if tested is None else sections.backtest(tested),
        sections.missingness(result, missing),
        sections.margins(margin_table(result)),
        sections.departures(departure_table(result)),
        sections.distributions(result, ranked, progress),
        sections.chains(result, missing),
        sections.donors(donor_table(result)),
        _settings(result),
    ]
    calibrated = {complete_cases.is_calibrated(one, result) for one in pooled.values()}
    paragraph, references = methods_paragraph(result, calibrated)
    page = render(
        title=title,
        facts=_facts(result, missing),
        summary=_summary(result, missing),
        flags=list(flags.values()),
        concerns=concerns,
        leading=list(filter(None, leading)),
        diagnostics=list(filter(None, diagnostics)),
        paragraph=paragraph,
        references=references,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path


def _facts(result: Result, missing: pd.DataFrame) -> list[tuple[str, str]]:
    survey = result.survey
    absent, size = len(survey.listed_nonrespondents), len(survey) - survey.sample.spare
    counts = [
        (f"{size:,}", "sampled units"),
        (f"{absent:,}", f"nonrespondents ({absent / size:.0%})"),
    ]
    if survey.households is not None:
        size, absent, members = household_counts(survey)
        counts = [
            (f"{size:,}", "sampled households"),
            (f"{absent:,}", f"did not respond ({absent / size:.0%})"),
            *([(f"{members:,}", "absent members of the others")] if members else []),
        ]
    skipped = missing["not_applicable"].sum()
    return [
        *counts,
        (f"{missing['item_missing'].sum():,}", "missing answers"),
        *([(f"{skipped:,}", "cells that do not apply")] if skipped else []),
        (f"{len(result):,}", "imputations" if len(result) > 1 else "imputation"),
    ]


def _summary(result: Result, missing: pd.DataFrame) -> dict[str, str]:
    survey, incomplete = result.survey, int((missing["item_missing"] > 0).sum())
    names = {"native": "the native engine", "mice": "R's mice", "joint model": "the joint model"}
    engines = " and ".join(names.get(one, one) for one in result.engine.split(" and "))
    rules = {
        "known": "",
        "adjusted": ", already adjusted for nonresponse",
        "remainder": ", with the rest of the population shared among nonrespondents",
    }
    variables = counted(len(missing), "variable")
    weights = "Equal" if survey.design.weight is None else f"Column “{survey.design.weight}”"
    return {
        "Missing answers": f"Imputed in {incomplete:,} of {variables}, by {engines}."
        if incomplete
        else "None was missing.",
        "Nonrespondents": f"Imputed by the method “{result.method}”: see Methods, below."
        if survey.nonrespondents.size
        else "There were no unit nonrespondents.",
        "Margins": f"{margin_names(result) or 'None'}.",
        "Weights": f"{weights}{rules[survey.sample.rule.name]}.",
        "Standard errors": f"From {design_words(result)}.",
    }


def _settings(result: Result) -> Section:
    names, values = zip(*_options(result), strict=True)
    blocks = [Block({"Setting": names, "Value": values}, heading="Options", folded=True)]
    for key, heading in (("item_models", "Item models"), ("model", "Joint model")):
        if len(table := result.tables.get(key, pd.DataFrame())):
            columns = {str(name).capitalize(): list(map(_text, table[name])) for name in table}
            blocks.append(Block(columns, heading=heading, folded=True))
    if notes := [event for event in result.events if not event.warning]:
        decided = {
            "Stage": [event.stage for event in notes],
            "Decision": [without_rows(event.message) for event in notes],
            "Imputations": [str(event.imputations or "all") for event in notes],
        }
        blocks.append(Block(decided, heading="Decided automatically", folded=True))
    software = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    lead = f"The same data, settings and seed ({result.seed}) repeat this result with {software}."
    return Section("Settings and versions", lead, blocks)


def _options(result: Result) -> Iterator[tuple[str, str]]:
    survey = result.survey
    options = {
        "m": len(result),
        "seed": result.seed,
        **{
            f"variables, {kind}": [column.name for column in survey.columns if column.kind == kind]
            for kind in ("nominal", "ordinal", "numeric")
        },
        "frame": plain(survey.frame),
        "nonrespondent": plain(survey.flag),
    }
    for part, values in {"design": plain(survey.design), **result.settings}.items():
        options |= {f"{part}.{name}": value for name, value in values.items()}
    return ((name, _text(value)) for name, value in options.items() if value not in (None, [], {}))


def _text(value: Any) -> str:
    value = plain(value)
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else str(value)
