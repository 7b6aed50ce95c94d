"""Stages 2 and 3: impute unit nonrespondents."""

from pymdam.units.hot_deck import HotDeck
from pymdam.units.method import UnitMethod

METHODS: dict[str, type[UnitMethod]] = {
    "hotdeck": HotDeck,
}
