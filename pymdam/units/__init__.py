"""Stages 2 and 3: impute unit nonrespondents."""

from pymdam.units.adj import Adj
from pymdam.units.hot_deck import HotDeck
from pymdam.units.intercept import Intercept
from pymdam.units.method import UnitMethod
from pymdam.units.system import Sys
from pymdam.units.tilt import Tilt

METHODS: dict[str, type[UnitMethod]] = {
    "tilt": Tilt,
    "adj": Adj,
    "sys": Sys,
    "intercept": Intercept,
    "hotdeck": HotDeck,
}
