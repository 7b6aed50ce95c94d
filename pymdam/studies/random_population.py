"""A population, a design and a way of losing answers, all made at random from one seed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.arrays import Bools, Codes, Floats
from pymdam.imputation import Imputation
from pymdam.inference.pooling.result import Pooled
from pymdam.items.options import Items
from pymdam.survey.design.declared import Design

_PEOPLE = 60_000
_CHANCES = {
    "earlier wave": 0.3,
    "frame": 0.5,
    "battery": 0.25,
    "skips": 0.4,
    "skew": 0.5,
    "curves": 0.5,
    "unequal weights": 0.5,
}


@dataclass(frozen=True, eq=False)
class RandomSurvey:
    """`people` have a `group`, which is the sampling unit, and `chance` is its size measure.

    Two variables have margins: `own`, of the group, and `sex`. The log odds of `refusal` by a group
    and of `absence` by a person are additive in those and the `frame`. Those of `silence` on an
    item depend only on what respondents always give. So the default method's assumptions hold.
    """

    kinds: tuple[str, ...]
    people: pd.DataFrame
    frame: list[str]
    groups_drawn: int
    chance: Floats
    refusal: Floats
    absence: Floats
    silence: Mapping[str, Floats]
    estimands: Mapping[str, Callable[[Imputation], Pooled]]

    def sample(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Groups drawn with replacement: their complete data, and the same with the losses."""
        drawn = rng.choice(len(self.chance), self.groups_drawn, p=self.chance)
        sizes = self._sizes[drawn]
        group = np.repeat(np.arange(len(drawn)), sizes)
        rows = (self._sizes.cumsum() - self._sizes)[drawn][group] + _places(sizes)
        full = self.people.take(rows).reset_index(drop=True)
        full = full.assign(group=group, weight=1 / (len(drawn) * self.chance[drawn][group]), out=0)
        out = _events(self.refusal[drawn], rng)[group] | _events(self.absence[rows], rng)
        lost = full.assign(out=out * 1)
        for name in self._variables:
            odds = self.silence[name][rows] if name in self.silence else np.full(len(rows), -np.inf)
            lost[name] = full[name].mask(out | _events(odds, rng))
        if "skips" in self.kinds:
            lost["hours"] = lost["hours"].mask(lost["work"].isna())
        return full, lost

    def arguments(self, engine: str) -> dict[str, Any]:
        """Those of `impute`, but for the data, `m` and the seed."""
        shares = {n: self.people[n].value_counts(normalize=True).to_dict() for n in ("own", "sex")}
        clustered = len(self._sizes) < len(self.people)
        return {
            "margins": shares,
            "design": Design("weight", psu="group" if clustered else None),
            "nonrespondent": "out",
            "variables": self._variables,
            "frame": self.frame,
            "items": Items(
                engine, only_if={"hours": "work == 1"} if "skips" in self.kinds else None
            ),
        }

    @cached_property
    def _sizes(self) -> Codes:
        return np.bincount(self.people["group"])

    @cached_property
    def _variables(self) -> list[str]:
        return [name for name in self.people if name not in ("group", *self.frame)]


def random_survey(rng: np.random.Generator) -> RandomSurvey:
    """A random mix of nesting and of the features in `_CHANCES`, each of a random strength."""
    nesting = str(rng.choice(["people", "households", "schools"], p=[0.4, 0.35, 0.25]))
    kinds = (nesting, *(kind for kind, chance in _CHANCES.items() if rng.random() < chance))
    low, high = {"people": (1, 1), "households": (1, 5), "schools": (8, 30)}[nesting]
    sizes = rng.integers(low, high + 1, 2 * _PEOPLE // (low + high))
    group = np.repeat(np.arange(len(sizes)), sizes)
    people, frame = _people(kinds, group, rng)

    def slope() -> float:
        return float(rng.choice([-1, 1]) * rng.uniform(0.2, 0.8))

    def centred(rate: float, terms: Mapping[str, Any]) -> Floats:
        odds = sum(slope() * (np.asarray(one) - np.mean(one)) for one in terms.values())
        return odds + np.log(rate / (1 - rate))

    known = {name: people[name] / (2 * people[name].std()) for name in frame[:3]}
    first = people.drop_duplicates("group")
    shared = {name: first[name] for name in ("own", "area") if name in first}
    items = [n for n in people if n not in ("group", "own", "sex", "age", *frame)]
    given = {"sex": people["sex"], "age": people["age"] / 35}
    rates = {n: rng.uniform(0.01, 0.06 if n.startswith("q") else 0.3) for n in items}
    spread = rng.uniform(0.3, 0.6) * ("unequal weights" in kinds)
    chance = np.exp(spread * (rng.normal(size=len(sizes)) + first["own"].to_numpy()))
    return RandomSurvey(
        kinds=kinds,
        people=people,
        frame=frame,
        groups_drawn=int(rng.uniform(1200, 2400) / sizes.mean()),
        chance=chance / chance.sum(),
        refusal=centred(rng.uniform(0.15, 0.35), shared),
        absence=centred(rng.uniform(0.03, 0.15), {"sex": people["sex"], **known}),
        silence={name: centred(rate, given) for name, rate in rates.items()},
        estimands=_estimands(kinds),
    )


def _people(
    kinds: tuple[str, ...], group: Codes, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[str]]:
    """The population, and the names of its frame columns."""
    size, share = len(group), rng.uniform(0.1, 0.5)

    def alike(correlation: float) -> Floats:
        """A standard normal with this correlation within groups."""
        shared = rng.normal(size=group[-1] + 1)[group]
        return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=size)

    def b() -> float:
        return rng.uniform(0.2, 0.7)

    place, trait = alike(1), alike(share)
    own = _events(0.4 + b() * place + rng.logistic(size=group[-1] + 1)[group], None)
    age = (46 + 15 * alike(0.7 if kinds[0] == "households" else 0.05)).clip(18, 90).round()
    sex, a, bend = rng.integers(2, size=size), (age - 46) / 15, b() * ("curves" in kinds)
    work = _events(1 + trait + b() * place + b() * sex - 0.3 * a - bend * a**2, rng)
    y = b() * trait + b() * place + b() * own + b() * work + 0.2 * a + bend * (a * sex - a**2 / 2)
    people = pd.DataFrame(
        {"group": group, "own": own * 1, "sex": sex, "age": age, "work": work * 1}
    )
    known: dict[str, Any] = {}
    if "battery" in kinds:
        for scale in range(rng.integers(2, 6)):
            y += rng.uniform(-0.4, 0.4) * (latent := 0.5 * trait + 0.87 * rng.normal(size=size))
            for item in range(8):
                answers = 0.7 * latent + 0.7 * rng.normal(size=size)
                people[f"q{scale}{item}"] = np.digitize(answers, [-1.3, -0.5, 0.3, 1.1]) + 1
    people["y"] = y = y + 0.8 * alike(share / 2)
    pay = 0.3 * y + 0.5 * work + 0.5 * rng.normal(size=size)
    people["pay"] = (
        20 * np.exp(rng.uniform(0.8, 1.4) * pay) if "skew" in kinds else 50 + 10 * pay
    ).round(2)
    if "skips" in kinds:
        people["hours"] = np.where(
            work, 36 + 4 * sex + 2 * y + rng.normal(0, 7, size), np.nan
        ).round()
    if "earlier wave" in kinds:
        known["y0"] = y - rng.normal(0.1, rng.uniform(0.2, 0.8), size)
        known["work0"] = (work ^ (rng.random(size) < rng.uniform(0.05, 0.2))) * 1
    if "frame" in kinds:
        known |= {"register": b() * trait + rng.normal(size=size), "area": place + alike(1)}
        for number in range(rng.integers(4)):
            known[f"class{number}"] = np.digitize(b() * y + rng.normal(size=size), [0, 1]) * 1.0
    return people.assign(**known), list(known)


def _estimands(kinds: tuple[str, ...]) -> dict[str, Callable[[Imputation], Pooled]]:
    """Each is the last row of its table."""
    means = {"y": None, "work": None, "pay": "work == 1", "1 * y": "age < 35"}
    means |= {"hours": None} if "skips" in kinds else {}
    means |= (
        {"y - y0": None, "y < y0": None, "1 * work": "work0 == 0"}
        if "earlier wave" in kinds
        else {}
    )
    means |= {"y > 1": "register > 0.5"} if "frame" in kinds else {}
    found: dict[str, Callable[[Imputation], Pooled]] = {
        f"{y.removeprefix('1 * ')}{f' | {where}' * bool(where)}": methodcaller(
            "mean", y, where=where
        )
        for y, where in means.items()
    }
    found["median pay"] = methodcaller("quantile", "pay")
    found["y on age:sex"] = methodcaller("glm", "y ~ work + age * sex")
    found["work on y"] = methodcaller("glm", "work ~ sex + y", "logit")
    if "battery" in kinds:
        scales = (f"I({' + '.join(f'q{k}{j}' for j in range(8))})" for k in range(2))
        found["y on a scale"] = methodcaller("glm", f"y ~ {' + '.join(scales)}")
    if kinds[0] != "people":
        found["groups under half in work"] = methodcaller("analyse", _mostly_idle, calibrate=True)
    return found


def _mostly_idle(data: pd.DataFrame) -> tuple[float, float]:
    """The share of people whose group has under half in work, with its variance between groups."""
    idle = data.groupby("group")["work"].transform("mean") < 0.5
    share = np.average(idle, weights=data["weight"])
    totals = ((idle - share) * data["weight"]).groupby(data["group"]).sum() / data["weight"].sum()
    return float(share), float(totals.var() * len(totals))


def _events(log_odds: Any, rng: np.random.Generator | None) -> Bools:
    """Draws with these log odds. Without `rng`, they hold the logistic noise already."""
    return np.asarray(log_odds) > (0 if rng is None else rng.logistic(size=len(log_odds)))


def _places(sizes: Codes) -> Codes:
    """Each row's place in its group, from 0."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
