"""How a table of estimates was asked for, so that it can be made again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Origin:
    """An estimator's name and arguments, and the arguments of each `difference` since.

    `statistics` are the table's kinds of `Statistic`. A user's own analysis has none.
    """

    method: str
    arguments: Mapping[str, Any]
    differences: tuple[Mapping[str, Any], ...] = ()
    statistics: tuple[Any, ...] = ()

    @classmethod
    def of(cls, method: str, arguments: Mapping[str, Any]) -> Origin:
        """From the `locals` of an estimator, on its first line."""
        own = {name: value for name, value in arguments.items() if name not in ("self", "shared")}
        return cls(method, own | arguments.get("shared", {}))

    def differenced(self, **arguments: Any) -> Origin:
        return replace(self, differences=(*self.differences, arguments))

    def repeat(self, estimates: Any, **changes: Any) -> Any:
        """The same table from other `estimates`, with any arguments changed."""
        pooled = getattr(estimates, self.method)(**{**self.arguments, **changes})
        for arguments in self.differences:
            pooled = pooled.difference(**arguments)
        return pooled
