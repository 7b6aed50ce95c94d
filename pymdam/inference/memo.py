"""Work that is kept between estimates, in bounded memory, for as long as its subject lives."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Value = TypeVar("Value")


class Memo:
    """Keeps values for each owner until they fill `budget` bytes, and then keeps no more.

    Estimates pass over the imputations in a cycle, so evicting the oldest value would always
    evict the next one needed. A value must not refer to its owner.
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self._values: WeakKeyDictionary[Any, dict[Hashable, Any]] = WeakKeyDictionary()
        self._used: WeakKeyDictionary[Any, int] = WeakKeyDictionary()

    def get(self, owner: object, key: Hashable, make: Callable[[], Value]) -> Value:
        values = self._values.setdefault(owner, {})
        if key in values:
            return values[key]
        value = make()
        used = self._used.get(owner, 0) + getattr(value, "nbytes", 0)
        if used <= self.budget:
            values[key], self._used[owner] = value, used
        return value
