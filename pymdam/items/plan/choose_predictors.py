"""Which predictors each variable gets."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import numpy as np

from pymdam.common.arrays import Codes, as_codes
from pymdam.common.events import Log
from pymdam.errors import OptionError, listing
from pymdam.items.options import Items
from pymdam.items.plan.adaptive import AKAIKE_Z, HARMLESS_BIAS, adaptive_terms
from pymdam.items.plan.analyses import needed_terms, read_analyses, with_curves
from pymdam.items.plan.associations import Associations
from pymdam.items.plan.choose_method import MethodChoice
from pymdam.items.plan.groupings import Grouping, design_predictors
from pymdam.items.plan.two_level import TwoLevel
from pymdam.items.plan.workspace import Values, Workspace
from pymdam.items.rules.declared import EditRule, dependants
from pymdam.models.features.levels import MOST_INDICATORS
from pymdam.models.features.selection import within_room
from pymdam.models.features.summaries import Components, RandomEffects
from pymdam.models.features.terms import Predictor, Predictors
from pymdam.survey.columns import HEAD, Column
from pymdam.survey.formulas.model_matrix import Formula, Term

FEW_MISSING = 0.05
"""With fewer missing items than this for each answer, a variable's imputations move little else.

The draw of its parameters then makes under 5% of the variance between its imputations. For speed,
it has no components or random effects in wide data.
"""

# Data are wide, and predictors are selected, with fewer rows than this for each column. Fitting
# p = n / 3 coefficients already adds p / (n - p), a half, to the variance of a prediction's error.
_ROWS_PER_COLUMN = 3
# Components, and interactions of the margins, are added only while each coefficient keeps ten
# rows, the least that Harrell (2015, section 4.4) advises.
_ROWS_PER_ADDITION = 10
# Van Buuren (2018, section 6.3.2) finds that 15 to 25 predictors are enough for the values
# themselves. The fewer serve beside the components, which hold what the others share.
_SELECTED = 25
_BESIDE_COMPONENTS = 15
# Without components, more are selected once each has this many rows.
_ROWS_PER_SELECTED = 40
# The least correlation under predictors="quick": the default of mice's quickpred.
_LEAST_QUICK = 0.1
# Fewer missing items than this, for each answer, leave the margins' joint distribution as observed.
_LEAST_MISSING = 0.02

# The rest are for speed. More candidates, or more columns, than this make any data wide.
_MOST_CANDIDATES = 40
_MOST_COLUMNS = 200
# A model of many levels gets no more coefficients than rows, but this many columns at least.
_LEAST_COLUMNS = 20
# The columns of the margins' interactions, where no option asks for them.
_MOST_UNASKED = 8

FoundTerms = dict[Hashable, list[Term]]
"""Each variable's curves and products. Plans that share this search for them only once."""


class Specifier:
    """Reads the options that bear on predictors, and then lists them variable by variable.

    `known` is filled in as the workspace grows: see `rules.review_observed`.
    """

    def __init__(
        self,
        space: Workspace,
        items: Items,
        rules: Mapping[Hashable, EditRule],
        known: Values,
        log: Log,
        found: FoundTerms,
    ) -> None:
        self._searched = found
        self.space, self.items, self.rules, self.log = space, items, rules, log
        self.known = {name: space.for_models(values) for name, values in known.items()}
        survey = space.survey
        skipped = {*survey.table.skipped, *(n for n in rules if rules[n].condition is not None)}
        optional = skipped.union(*(dependants(rules, name, bounds=False) for name in skipped))
        self.terms = Predictors(self.known, optional, rules)

        given = items.predictors if isinstance(items.predictors, Mapping) else None
        self.default = items.predictors if isinstance(items.predictors, str) else None
        self.given = {
            name: self._read(name, wanted)
            for name, wanted in space.by_variable(given, "predictors").items()
        }
        on_margins = [n for one in survey.margins for n in one.variables if n != HEAD]
        self.margins = space.listed(on_margins, "margins")
        grouped = [one.by.name for one in survey.margins if one.by is not None]
        named = [*(c.name for c in self.margins), *grouped] if items.keep_design else []
        kept = [column.name for column in space.listed(items.keep, "keep")]
        design = survey.design.columns if items.keep_design else ()
        self.kept = [
            self._fixed(name) for name in dict.fromkeys(named + kept) if name not in design
        ]
        self.design = design_predictors(space, items.adaptive) if items.keep_design else []
        self.kept += self.design
        others = [n for n in (*survey.variables, *survey.frame) if n not in (*named, *kept)]
        self.candidates = [self._fixed(name) for name in others]
        self.indicators = self._indicators() if items.indicators else {}
        self.analyses = read_analyses(space, items.analyses)
        self._catch_up()
        self._levels = self._two_levels() if items.adaptive else []

    def predictors(
        self, name: Hashable, rows: Codes, choice: MethodChoice
    ) -> tuple[Predictor, ...]:
        """The terms of the model that is fitted to `rows` of the variable.

        1. The margins' variables, the design and `keep` are always there.
        2. So are the predictors that were named, or else all others. In wide data, the strongest,
           those of its `analyses`, and the principal components of all.
        3. Then come the terms that `analyses` need, and the size that an amount follows.
        4. Columns that are constant in these rows are dropped.
        5. Next come the margins' interactions, and the curves and products that the data call for.
        6. Last, each grouping adds its means and random effects.

        Steps 5 and 6 and the components need adaptive terms. Nothing that is derived from the
        variable, or asked because of it, predicts it.
        """
        barred = {name, *dependants(self.rules, name, bounds=False)}
        barred |= {column.name for other, column in self.indicators.items() if other in barred}
        given, summaries = self.given.get(name, self.default), list[Predictor]()
        # These methods read the predictors' own values, and no model matrix.
        summed = self.items.adaptive and choice.name not in ("joint", "nearest", "function")
        if not any(one.slopes and name in one.names for one in self.analyses):
            few = len(self.space.missing_rows[name]) < FEW_MISSING * len(rows)
            summed &= not (few and len(self.candidates) > _MOST_CANDIDATES)
        elif not summed:
            raise OptionError(
                f"analyses asks for random effects, which the model for {name!r} cannot have. Use "
                "terms='adaptive' and a method such as 'pmm', or leave them out."
            )
        terms = self._expand(name, self.kept, barred, summed)
        if isinstance(given, list):
            if added := [term.label for term in terms if term not in given]:
                message = (
                    f"The model for {name!r} also has {listing(added)}, which are always kept."
                )
                self.log.note("items", "predictors kept", message, name)
            terms = given + terms + self._expand(name, [*self.indicators.values()], barred, summed)
        else:
            others = self._expand(
                name, [*self.candidates, *self.indicators.values()], barred, summed
            )
            chosen, summaries = self._selected(name, others, len(rows), given, terms, summed)
            terms += chosen
        analysed = [n for one in self.analyses if barred & {*one.names} for n in one.names]
        terms += self._expand(name, [self._fixed(n) for n in analysed], barred, summed)
        needed = (term for one in self.analyses for term in needed_terms(one.formula, name))
        planned = self._planned(needed)
        terms += [term for term in planned if barred.isdisjoint(term.names)]
        if choice.size is not None:
            column = self.space.columns[choice.size]
            log_size = self.terms.curves(column).log
            terms += [self.terms.product((log_size,)) if log_size else self.terms.of(column)]
        terms = self._varying(name, list(dict.fromkeys(terms)), rows)
        adaptive = self.items.adaptive and choice.linear and not isinstance(given, list)
        crossed = adaptive and len(self.space.missing_rows[name]) >= _LEAST_MISSING * len(rows)
        terms = list(dict.fromkeys(terms + self._interactions(name, terms, len(rows), crossed)))
        terms += self._found(name, rows, choice, terms) if adaptive else []
        levels = self._of_levels(name, rows, terms, analysed, given) if summed else []
        return (*terms, *summaries, *levels)

    def _planned(self, terms: Iterable[Term]) -> list[Predictor]:
        curved = (one for term in terms for one in with_curves(term, self.terms))
        return self.terms.in_formula(Formula(tuple(curved)))

    def _two_levels(self) -> list[tuple[TwoLevel, bool]]:
        """The groupings, coarsest first, and whether each is in every model."""
        survey, found = self.space.survey, {}
        asked = (
            Grouping(str(name), [survey.groups(name)[survey.respondents]])
            for analysis in self.analyses
            for name in analysis.slopes
        )
        for one in (*self.kept, *asked, *self.candidates):
            if isinstance(one, Grouping) and one.label not in found:
                level = TwoLevel(one, self.space, self.known)
                found[one.label] = level, one not in self.candidates
        return sorted(found.values(), key=lambda pair: pair[0].groups.max())

    def _of_levels(
        self, name: Hashable, rows: Codes, terms: list[Predictor], analysed: list, given: object
    ) -> list[Predictor]:
        column, means, effects = self.space.columns[name], list[Predictor](), list[Predictor]()
        for level, always in self._levels:
            grouping = level.grouping
            if grouping.divides(self.space.groups.get(name)) or (
                isinstance(given, list) and not always
            ):
                continue
            squares = self.associations.squares(name) | dict.fromkeys(analysed, 2.0)
            mains = [
                t for t in terms if t.main and self.space.columns[t.names[0]] not in self.design
            ]
            means += level.means(
                column, rows, sorted(mains, key=lambda t: -squares.get(t.names[0], 0))
            )
            if level.repels(column, rows):
                means += self._expand(name, [grouping], set(), summed=False)
                continue
            asked = (
                (one, n) for one in self.analyses for n in one.slopes if str(n) == grouping.label
            )
            slopes = self._planned(term for one, n in asked for term in one.slopes_for(name, n))
            effects += level.effects(column, rows, terms + means, slopes)
            message = (
                f"Item models have random effects for {grouping.label!r}, and its groups' means."
            )
            self.log.note("items", "random effects", message, grouping.label)
        return means + sorted(effects, key=lambda term: isinstance(term, RandomEffects))

    @cached_property
    def _components(self) -> Components:
        columns = (one for one in (*self.kept, *self.candidates) if isinstance(one, Column))
        return self.associations.components([one.name for one in columns if one not in self.design])

    def _found(
        self, name: Hashable, rows: Codes, choice: MethodChoice, terms: list[Predictor]
    ) -> list[Predictor]:
        if name in self._searched:
            found = map(self.terms.product, self._searched[name])
            return [t for t in found if t not in terms and self.known.keys() >= set(t.names)]
        return self._search(name, rows, choice, terms)

    def _search(
        self, name: Hashable, rows: Codes, choice: MethodChoice, terms: list[Predictor]
    ) -> list[Predictor]:
        survey, column = self.space.survey, self.space.columns[name]
        weighted = self.items.keep_design if self.items.weighted is None else self.items.weighted
        weights = survey.sample.weights[survey.respondents] ** (weighted and not choice.size)
        favoured = [column.name for column in self.margins]
        missing, y = len(self.space.missing_rows[name]), self.known[name][rows]
        outcomes = [(column, rows, y)]
        if choice.in_logs:
            signs = Column(name, "nominal", (0, 1)), rows, (y > 0) * 1.0
            outcomes = [(column, rows[y > 0], np.log(y[y > 0])), signs]
        found: list[Predictor] = []
        for outcome in outcomes:
            imputed, held = missing / (missing + len(rows)), terms + found
            found += adaptive_terms(
                *outcome, imputed, held, favoured, self.terms, self.known, weights
            )
        self._searched[name] = [term.factors for term in found]
        if found:
            message = (
                f"The data call for {listing(t.label for t in found)} in the model for {name!r}."
            )
            self.log.note("items", "terms found", message, name)
        return found

    @cached_property
    def associations(self) -> Associations:
        return Associations(list(self.space.columns.values()), self.known)

    def _read(self, name: Hashable, wanted: object) -> list[Predictor] | str:
        space = self.space
        if isinstance(wanted, str) and wanted not in space.survey.table.data.columns:
            if wanted in ("quick", "all"):
                return wanted
            formula = Formula.parse(wanted, space.column)
        else:
            formula = Formula.main_effects(space.listed(wanted, f"the predictors of {name!r}"))
        barred = (name, *dependants(self.rules, name, bounds=False))
        if circular := [other for other in formula.names if other in barred]:
            raise OptionError(
                f"{listing(circular)} cannot predict {name!r}: the chain would only feed its last "
                "value back. Leave out the variable itself, and those derived from it or asked "
                "only for some of its values."
            )
        self._catch_up()
        return self.terms.in_formula(formula)

    def _catch_up(self) -> None:
        for name, values in self.space.observed.items():
            if name not in self.known:
                self.known[name] = self.space.for_models(values)

    def _fixed(self, name: Hashable) -> Column | Grouping:
        column = self.space.column(name)
        if len(column.levels) > MOST_INDICATORS and name in self.space.survey.frame:
            return Grouping(str(name), [as_codes(self.space.observed[name]) + 1])
        return column

    def _indicators(self) -> dict[Hashable, Column]:
        space, found = self.space, {}
        for name in space.survey.variables:
            missing = np.isnan(space.observed[name]) & ~space.skipped.get(name, np.False_)
            if name in self.rules:
                missing &= self.rules[name].applies(self.known.__getitem__, len(missing)) != 0
            if missing.any() and not missing.all():
                found[name] = space.add(f"{name} is missing", missing * 1.0, (0, 1))
        return found

    def _expand(
        self, name: Hashable, sources: list[Column | Grouping], barred: set[Hashable], summed: bool
    ) -> list[Predictor]:
        """The sources' terms. Where groupings are `summed` up by random effects, they have none."""
        columns = []
        for source in sources:
            if isinstance(source, Column):
                columns += [] if source.name in barred else [source]
            elif not summed:
                columns += source.means(self.space, self.space.columns[name])
                self._catch_up()
                message = (
                    f"{source.label!r} has too many groups for an indicator each. It predicts a "
                    "variable by that variable's mean among the other respondents in the group."
                )
                self.log.note("items", "group means", message, source.label)
        return [self.terms.of(column) for column in columns]

    def _selected(
        self,
        name: Hashable,
        others: list[Predictor],
        rows: int,
        mode: str | None,
        kept: list[Predictor],
        summed: bool,
    ) -> tuple[list[Predictor], list[Predictor]]:
        """Those of the `others` that predict, and if `summed`, the components that stand for all.

        1. Take the strongest predictors, each judged alone.
        2. Add the components, and every predictor that adds to them by Akaike's criterion. Leaving
           out those under a z statistic biases a coefficient by up to about half of it, times the
           share that is imputed. So where that share is small, a predictor needs more.
        """
        room = min(rows // _ROWS_PER_COLUMN, _MOST_COLUMNS)
        wide = len(others) > _MOST_CANDIDATES or sum(term.width for term in others) > room
        if mode == "all" or not (wide or mode == "quick"):
            return others, []
        if self.items.scheduled and (column := self.space.columns[name]).kind == "nominal":
            room = min(room, max(rows // max(len(column.levels) - 1, 1), _LEAST_COLUMNS))
        ranked, summed, components = self.associations.names, summed and not mode, list[Predictor]()
        widths = {term.names[0]: term.width for term in others if term.names[0] in ranked}
        most = (
            _BESIDE_COMPONENTS
            if summed
            else max(_SELECTED, 0 if mode else rows // _ROWS_PER_SELECTED)
        )
        names = set(
            self.associations.select(name, widths, room, _LEAST_QUICK if mode else 0.0, most)
        )
        if summed and len(widths) > 2:
            missing = len(self.space.missing_rows[name])
            components += self._components.terms[: min(rows // _ROWS_PER_ADDITION, room) // 2]
            room -= sum(map(widths.__getitem__, names))
            room = min(rows // _ROWS_PER_ADDITION, room) - len(components)
            least = max(AKAIKE_Z, 2 * HARMLESS_BIAS * (missing + rows) / missing)
            beyond = (
                n for n in self.associations.beyond(name, least) if n in widths and n not in names
            )
            names |= set(within_room(((n, widths[n]) for n in beyond), room))
        chosen = [term for term in others if term.names[0] in names or term.names[0] not in widths]
        also = [
            *(term.label for term in kept),
            *[f"{len(components)} components"] * bool(components),
        ]
        message = (
            f"{name!r} is predicted by {len(chosen)} of {len(others)} candidates, chosen by their "
            "correlation with it and with its gaps"
            + (f", and by {listing(also)}" if also else "")
            + ". List the variables of your analysis in keep."
        )
        self.log.note("items", "predictors selected", message, name)
        return chosen, components

    def _varying(self, name: Hashable, terms: list[Predictor], rows: Codes) -> list[Predictor]:
        def varies(term: Predictor, rows: Codes) -> bool:
            values = self.known[term.names[0]].take(rows)
            present = values[~np.isnan(values)]
            patchy = term.optional and len(present) < len(values)
            return bool(present.size) and (patchy or present.min() < present.max())

        constant = [t for t in terms if t.main and not (varies(t, rows[:50]) or varies(t, rows))]
        if constant:
            message = (
                f"Where {name!r} is observed, {listing(term.label for term in constant)} is "
                "constant or never observed, so it cannot predict it."
            )
            self.log.note("items", "constant predictor", message, name)
        return [term for term in terms if term not in constant and term.width]

    def _interactions(
        self, name: Hashable, terms: list[Predictor], rows: int, of_margins: bool
    ) -> list[Predictor]:
        if not (self.items.interactions or of_margins):
            return []
        survey = self.space.survey
        mains = [self.space.columns[term.names[0]] for term in terms if term.main]
        margins = [column for column in mains if column in self.margins]
        pairs = list(itertools.combinations(margins, 2))
        # If other variables depend on the margins' product, this follows for a margin variable.
        implied = of_margins and self.space.columns[name] in self.margins
        others = [c for c in mains if c.name in survey.positions and c not in margins]
        if self.items.interactions == "all" or (implied and len(others) <= _MOST_UNASKED):
            pairs += itertools.product(margins, others)
        room = min(rows // _ROWS_PER_ADDITION, _MOST_COLUMNS) - sum(t.width for t in terms)
        if not self.items.interactions:
            room = min(room, _MOST_UNASKED)
        products = (self.terms.of(*pair) for pair in pairs)
        added = within_room(((term, term.width) for term in products), room)
        if len(added) < len(pairs) and self.items.interactions:
            message = (
                f"The model for {name!r} has room for {len(added)} of {len(pairs)} interactions."
            )
            self.log.note("items", "interactions left out", message, name)
        return added
