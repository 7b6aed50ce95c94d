"""A methods paragraph that is true to what ran."""

from __future__ import annotations

from collections.abc import Iterator

from pymdam import bayes
from pymdam.diagnostics.labels import in_words
from pymdam.diagnostics.missingness import imputed_rows
from pymdam.diagnostics.report.citations import Citations
from pymdam.errors import counted
from pymdam.inference.design.schemes import scheme_of
from pymdam.stages import METHODS
from pymdam.survey.result import Result

_IGNORING = ("AN+Weight", "MAR+Weight", "MCAR+ICIN")


def methods_paragraph(result: Result, calibrated: set[bool | None]) -> tuple[str, list[str]]:
    """The paragraph and its references. `calibrated` has `is_calibrated` of each estimate."""
    cite = Citations()
    version = result.versions.get("pymdam", "")
    sentences = [
        f"We made {counted(len(result), 'completed data set')} with pymdam {version} "
        f"(seed {result.seed}).",
        *_weights(result, cite),
        *(_joint(result, cite) if result.method in bayes.METHODS else ()),
        *_items(result, cite),
        *(() if result.method in bayes.METHODS else _units(result, cite)),
        *_estimates(result, calibrated, cite),
    ]
    return " ".join(sentences), cite.references()


def margin_names(result: Result, imputed_only: bool = False) -> str:
    """The margins in words, or nothing."""
    survey = result.survey
    amounts = METHODS[result.method].uses_amounts or not imputed_only
    usable = survey.margins if amounts else survey.targets
    targets = [target for target in usable if target.imputed or not imputed_only]
    return in_words(f"{t.name} by {t.by.name}" if t.by else t.name for t in targets)


def uses_margins(result: Result) -> bool:
    """Whether any margin guided the imputation."""
    ignoring = result.method == "hotdeck" or result.settings["method"].get("preset") in _IGNORING
    if result.method not in ("constrained", "selection") and not result.survey.nonrespondents.size:
        return False
    return not ignoring and bool(margin_names(result, imputed_only=True))


def design_words(result: Result) -> str:
    """The design, as a noun phrase."""
    return scheme_of(result.survey).description


def _weights(result: Result, cite: Citations) -> Iterator[str]:
    rule = result.survey.sample.rule.name
    if result.survey.sample.stand_ins is not None:
        yield "Nonrespondents whose place in the design was not on the file took their donors'."
    if rule == "adjusted":
        yield (
            "The file's weights were already adjusted for nonresponse, so a part of them was "
            f"given back to the nonrespondents, by equation 5.1 of {cite.name('yang')}."
        )
    elif rule == "remainder":
        yield (
            "Respondents kept their design weights, and nonrespondents shared the rest of the "
            f"population {cite.aside('yang')}."
        )


def _items(result: Result, cite: Citations) -> Iterator[str]:
    joint, _, name = result.engine.rpartition(" and ")
    if name == "joint model" or not any(map(len, imputed_rows(result))):
        return
    options = result.settings["items"]
    if result.items_given:
        yield f"Respondents' items had been imputed beforehand, by R's mice {cite.aside('mice')}."
        return
    engine = f"pymdam's {name} engine"
    if name == "mice":
        engine = f"R's mice {result.versions.get('mice', '')} {cite.aside('mice')}"
    models = result.tables.get("item_models", {}).get("method", ())
    fitted = [method for method in dict.fromkeys(models) if method != "derived"]
    used = f", by {in_words(fitted, 20)}" if fitted else ""
    assumed = (
        "with the response indicators among the predictors"
        if options.get("indicators")
        else "taken to be missing at random"
    )
    yield (
        f"{'Any items outside that model' if joint else 'The missing items of respondents'}, "
        f"{assumed}, were imputed by chained equations {cite.aside('buuren')} in {engine}, with "
        f"{counted(options['iterations'], 'iteration')}{used}."
    )
    if any(event.kind == "weighted" for event in result.events):
        yield "Those models were fitted with the survey weights."
    if options.get("terms") == "adaptive":
        yield "Their curves and interactions were chosen from the data by forward selection."
    if groups := [event.variable for event in result.events if event.kind == "random effects"]:
        yield f"They had random effects and group means for {in_words(groups)}."
    kinds = {"bounds": "bounds", "only_if": "skip patterns", "derived": "derived variables"}
    kinds["within"] = "values shared within groups"
    if kept := [words for key, words in kinds.items() if options.get(key)]:
        yield f"The imputations respect the {in_words(kept)}."
    if any(name in result.survey.table.skipped for name in result.survey.variables):
        yield "Questions that did not apply to a respondent were left empty."


def _units(result: Result, cite: Citations) -> Iterator[str]:
    survey, options = result.survey, result.settings["method"]
    if not survey.nonrespondents.size:
        yield "There were no unit nonrespondents."
        return
    who, margins = (
        "Each of the" if survey.sample.spare else f"Each of the {len(survey.nonrespondents):,}",
        margin_names(result, imputed_only=True),
    )
    weighted = options.get("weighted") or options.get("weighted_donors")
    drawn = "in proportion to the weights" if weighted else "with equal probability"
    if result.method == "tilt":
        drawn = f"after a Bayesian bootstrap {cite.aside('rubin1981')}"
        if any(event.kind == "balanced donors" for event in result.events):
            drawn = f"systematically where that class lay within one PSU, and otherwise {drawn}"
        kinds, like = {event.kind for event in result.events}, "in the same donor class"
        if "matched donors" in kinds:
            frame = in_words(map(str, survey.frame), 12) or "the design"
            like = f"matched on {frame} by an odds-ratio model {cite.aside('chen')}"
        yield f"{who} unit nonrespondents took the record of a respondent {like}, drawn {drawn}."
        if groups := [event.variable for event in result.events if event.kind == "donor groups"]:
            yield (
                f"Where nobody responded in a group of {in_words(groups)}, the unit was that "
                "group, and its members took the records of one donor group's members."
            )
        if survey.sample.spare:
            yield "A household that had one row took its other members from its donor too."
        if "absent members" in kinds:
            yield "Donors for a household's absent members were matched on the others' answers."
        if "scaled to size" in kinds:
            yield "Amounts that follow a size on the frame were scaled to the nonrespondent's own."
        if margins:
            noun = "figures" if survey.amounts else "shares"
            yield (
                "The donors' probabilities were tilted exponentially so that the expected "
                f"weighted {noun} equal the known margins of {margins}. This is pymdam's own "
                "method, tilt."
            )
        if "donor weights" in kinds:
            yield "Nonrespondents took their donors' weights, scaled to their total."
    elif not uses_margins(result):
        yield f"{who} unit nonrespondents took a respondent's record, drawn {drawn}."
    else:
        yield (
            f"For the {len(survey.nonrespondents):,} unit nonrespondents, {margins} were imputed "
            f"in turn towards plausible totals drawn around the known margins, "
            f"{_sequential(result, cite)}. Other variables came from a respondent who agreed on "
            f"those, drawn {drawn}."
        )
    if uses_margins(result):
        yield (
            "It is assumed that unit nonresponse may depend on the margin variables additively, "
            f"but not otherwise on the answers {cite.aside('akande2021')}."
        )
    else:
        yield "No margin was used in the imputation: unit nonresponse is assumed to be ignorable."


def _sequential(result: Result, cite: Citations) -> str:
    if result.method == "intercept":
        exact = result.settings["method"].get("exact")
        change = ", here of the mean probability and not the mean logit" if exact else ""
        return f"by the intercept matching of {cite.name('yang')}{change}"
    if result.method in ("adj", "sys"):
        return f"by the method MDAM-{result.method} of {cite.name('xu')}"
    return f"by the method {result.method}"


def _joint(result: Result, cite: Citations) -> Iterator[str]:
    options = result.settings["method"]
    preset = f" ({options['preset']})" if options.get("preset") else ""
    if result.method == "hybrid":
        model = f"the hybrid model ({'MH' if options['hot_deck'] else 'MB'}) of {cite.name('yang')}"
    elif result.method == "constrained":
        model = (
            f"the model for item nonresponse{preset} of {cite.name('akande2022')}, in which unit "
            "nonresponse is ignorable"
        )
    else:
        model = f"the unweighted selection model{preset} of {cite.name('akande2021')}"
    yield f"Imputations were drawn by Markov chain Monte Carlo from {model}."
    if uses_margins(result):
        yield f"It was given the known margins of {margin_names(result, imputed_only=True)}."
    else:
        yield "It used no margin."
    if (draws := result.tables.get("posterior")) is not None and len(draws):
        yield (
            f"After burn-in, {counted(len(draws), 'draw')} were kept from "
            f"{counted(draws['chain'].nunique(), 'chain')}."
        )
    if any((completion.donors >= 0).any() for completion in result.completions):
        yield "Unit nonrespondents took from a donor whatever the model did not impute."


def _estimates(result: Result, calibrated: set[bool | None], cite: Citations) -> Iterator[str]:
    if not calibrated - {None}:
        return
    if True in calibrated:
        yield (
            f"For {'some estimates, ' if False in calibrated else 'the estimates, '}each completed "
            f"data set's weights were calibrated to the margins of {margin_names(result)} "
            f"{cite.aside('deville')}, and variances come from the calibration residuals."
        )
    yield f"Design-based variances assume {design_words(result)}."
    yield (
        f"Estimates were pooled by the rules of {cite.name('rubin1987')}, with the degrees of "
        f"freedom of {cite.name('barnard')}."
    )
