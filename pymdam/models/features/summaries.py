"""Terms that sum up many columns or many rows, and that a chain keeps up to date."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from pymdam.common.arrays import Codes, Floats, totals_by
from pymdam.models.features.levels import Standardised
from pymdam.models.features.terms import Predictor
from pymdam.survey.formulas.expressions import Fetch

# For speed only.
_MOST_COMPONENTS = 40


class Summary(Predictor):
    """A term that is no product of columns. It is 0 until the chain fills it in."""

    def __init__(self, label: str, width: int, names: tuple[Hashable, ...] = ()) -> None:
        self.factors, self.label, self.width, self.names = (), label, width, names
        self.optional = self.indicators = self.main = False

    def encode(self, fetch: Fetch, rows: int) -> Floats:
        return np.zeros((self.width, rows))


class GroupMeans(Summary):
    """The means of a `term`'s columns in each row's group."""

    def __init__(self, term: Predictor, groups: Codes, label: str) -> None:
        super().__init__(f"mean of {term.label} by {label}", term.width, term.names)
        self.term, self.groups = term, groups

    def encode(self, fetch: Fetch, rows: int) -> Floats:
        return group_means(self.term.encode(fetch, rows), self.groups)


def group_means(columns: Floats, groups: Codes) -> Floats:
    """Columns by rows, with each entry replaced by its group's mean."""
    sizes = np.bincount(groups)
    return np.array([(totals_by(groups, one) / sizes).take(groups) for one in columns])


class CrossLevel(Summary):
    """A `line`'s distance from its group's mean, times a term of the group's `level`."""

    def __init__(self, line: Predictor, level: Predictor, groups: Codes) -> None:
        names = tuple(dict.fromkeys(line.names + level.names))
        super().__init__(f"({line.label} - its mean):{level.label}", level.width, names)
        self.line, self.level, self.groups = line, level, groups


class RandomEffects(Summary):
    """Each row's random intercept plus its random `slopes` times their terms, for each outcome."""

    def __init__(self, groups: Codes, slopes: Sequence[Predictor], width: int, label: str) -> None:
        named = " + ".join(["1", *(term.label for term in slopes)])
        super().__init__(f"({named} | {label})", width)
        self.groups, self.slopes = groups, slopes


class Components:
    """The principal components of some columns that stand out from noise.

    `scores` are the columns by rows, as the `coders` give them. The eigenvalues of p independent
    columns in n rows reach (1 + √(p / n))² times their variance (Marchenko and Pastur 1967).
    `patterns` has the components in those rows, with the variance 1.
    """

    def __init__(self, coders: Mapping[Hashable, Standardised], scores: Floats) -> None:
        from scipy.sparse.linalg import svds

        (width, rows), self._coders = scores.shape, coders
        count, start = min(_MOST_COMPONENTS, min(scores.shape) - 1), np.random.default_rng(0)
        vectors, roots, patterns = svds(scores, count, v0=start.random(min(scores.shape)))
        edge = (1 + np.sqrt(width / rows)) ** 2 * np.mean(scores**2) * rows
        kept = np.argsort(-roots)[: np.count_nonzero(roots**2 > edge)]
        loadings = (vectors[:, kept] / roots[kept] * rows**0.5).T.astype(np.float32)
        ends = np.cumsum([coder.width for coder in coders.values()])
        self._loadings = dict(zip(coders, np.split(loadings, ends[:-1], axis=1), strict=True))
        self.patterns = patterns[kept] * rows**0.5
        self.terms = [Component(self, number) for number in range(len(kept))]

    @property
    def names(self) -> Mapping[Hashable, object]:
        return self._coders

    def part(self, values: Mapping[Hashable, Floats]) -> Floats:
        """Components by rows: what the `values` of some columns add."""
        scores = np.vstack([self._coders[n](one) for n, one in values.items()], dtype=np.float32)
        return np.hstack([self._loadings[name] for name in values]) @ scores


class Component(Summary):
    """One of the `components`. A model sees it without the part of its own variable."""

    def __init__(self, components: Components, number: int) -> None:
        super().__init__(f"component {number + 1}", 1)
        self.components, self.number = components, number
