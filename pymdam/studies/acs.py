"""A population from the American Community Survey, with Xu and Reiter's (2026) variables."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from pymdam.common.arrays import Floats
from pymdam.errors import DataError, listing
from pymdam.io.read.api import read

FILE = "acs2024_persons.parquet"
_NEEDED = ["STATE", "PUMA", "PWGTP", "SEX", "MAR", "HICOV", "SCHL", "JWMNP", "PINCP"]
_STATES = {
    "midwest": (17, 18, 19, 20, 26, 27, 29, 31, 38, 39, 46, 55),
    "northeast": (9, 23, 25, 33, 34, 36, 42, 44, 50),
    "west": (2, 4, 6, 8, 15, 16, 30, 32, 35, 41, 49, 53, 56),
}
_RACES = {"white": 1, "black": 2, "asian": 6}
_REGIONS = [*_STATES, "south"]


def acs_population(folder: Path | str | None = None, size: int = 2_736_891) -> pd.DataFrame:
    """The people in the ACS file in `folder`; without it, a generated stand-in of `size`.

    ``attrs["source"]`` is a sentence that says which. The columns are REGION, STATE, PUMA
    (unique across states), the ACS weight Z, and X1 male, X2 married, X3 insured, X4 has a
    bachelor's degree, X5 minutes to work, and X6 income in $2,000, from 0 to 80. X4 and X6
    stand in for the paper's school attendance and occupational income score. If the file has
    the ages and races, there are also AGE, RACE (white, black, asian or other) and INCOME.

    Parameters
    ----------
    folder
        Where to look for ``acs2024_persons.parquet``.
    size
        The number of people in a generated stand-in.

    Returns
    -------
    DataFrame
        A row for each person.

    Examples
    --------
    >>> import pymdam as md
    >>> len(md.studies.acs_population(size=1000))
    1000
    """
    if folder is not None and (path := Path(folder) / FILE).is_file():
        people = read(path)
        if absent := [name for name in _NEEDED if name not in people]:
            raise DataError(f"{path} lacks the ACS person variables {listing(absent)}.")
        source = f"The population is the {len(people):,} people in {FILE} (US Census Bureau)."
    else:
        people = _generated(size, np.random.default_rng(2024))
        source = (
            f"{FILE} was not found, so the population is a generated stand-in of {size:,} people. "
            f"For real ones, save ACS person records with {', '.join(_NEEDED)} under that name, "
            "and give the folder with --data or PYMDAM_DATA."
        )
    population = _recoded(people)
    population.attrs["source"] = source
    return population


def _recoded(people: pd.DataFrame) -> pd.DataFrame:
    def numbers(name: str) -> Floats:
        return people[name].to_numpy(dtype=float, na_value=0.0)

    states = numbers("STATE").astype(np.int32)
    region = np.select([np.isin(states, own) for own in _STATES.values()], range(3), 3)
    recoded = pd.DataFrame(
        {
            "REGION": pd.Categorical.from_codes(region, _REGIONS),
            "STATE": states.astype(np.int8),
            "PUMA": states * 100_000 + numbers("PUMA").astype(np.int32),
            "Z": numbers("PWGTP").astype(np.int32),
            "X1": (numbers("SEX") == 1).astype(np.int8),
            "X2": (numbers("MAR") == 1).astype(np.int8),
            "X3": (numbers("HICOV") == 1).astype(np.int8),
            "X4": (numbers("SCHL") >= 21).astype(np.int8),
            "X5": numbers("JWMNP").astype(np.int16),
            "X6": np.clip(np.rint(numbers("PINCP") / 2000), 0, 80).astype(np.int8),
        }
    )
    if not {"AGEP", "RAC1P"} <= set(people):
        return recoded
    race = np.select([numbers("RAC1P") == code for code in _RACES.values()], range(3), 3)
    return recoded.assign(
        AGE=numbers("AGEP").astype(np.int8),
        RACE=pd.Categorical.from_codes(race, [*_RACES, "other"]),
        INCOME=np.rint(numbers("PINCP")).astype(np.int32),
    )


def _generated(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Records coded as the ACS's, whose answers depend on the weight and on the area."""

    def probability(log_odds: Floats) -> Floats:
        return 1.0 * (rng.logistic(size=size) < log_odds)

    areas = max(size // 1400, 50)
    area = rng.integers(areas, size=size)
    wealth = rng.normal(size=areas)[area]
    heavy = rng.normal(size=size)
    adult = probability(1.5 - 0.2 * heavy)
    male = probability(-0.04 + 0.03 * heavy)
    married = adult * probability(0.1 + 0.1 * male + 0.15 * wealth - 0.25 * heavy)
    degree = adult * probability(-0.95 + 0.6 * married - 0.15 * male + 0.65 * wealth)
    works = adult * probability(-0.35 + 0.35 * male + 0.35 * degree + 0.15 * heavy)
    insured = probability(2.5 + 0.5 * married + degree - 0.3 * male + 0.35 * wealth - 0.25 * heavy)
    pay = 9.6 + 0.6 * degree + 0.6 * works + 0.3 * male + 0.25 * married + 0.12 * wealth
    return pd.DataFrame(
        {
            "STATE": 1 + area % 50,
            "PUMA": area // 50,
            "PWGTP": np.maximum(np.rint(74 * np.exp(0.75 * heavy)), 1),
            "SEX": 2 - male,
            "MAR": 5 - 4 * married,
            "HICOV": 2 - insured,
            "SCHL": 16 + 5 * degree,
            "JWMNP": works * np.minimum(np.ceil(rng.lognormal(3 + 0.1 * wealth, 0.75)), 195),
            "PINCP": adult * rng.lognormal(pay, 0.9),
            "AGEP": np.rint(
                rng.beta(2 + married, 2 + works) * np.where(adult, 77, 17) + 18 * adult
            ),
            "RAC1P": np.where(probability(0.8 + 0.4 * wealth), 1, rng.choice([2, 6, 9], size)),
        }
    )
