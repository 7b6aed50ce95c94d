"""How a table of estimates was asked for, so that it can be made again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pymdam.common.checks import check_switches


@dataclass(frozen=True)
class Origin:
    """An estimator's name and arguments, and the arguments of each `difference` since."""

    method: str
    arguments: Mapping[str, Any]
    differences: tuple[Mapping[str, Any], ...] = ()

    @classmethod
    def of(cls, method: str, arguments: Mapping[str, Any]) -> Origin:
        """From the `locals` of an estimator, on its first line."""
        check_switches(arguments, "counts", "exponentiate")
        return cls(method, {name: value for name, value in arguments.items() if name != "self"})

    def differenced(self, **arguments: Any) -> Origin:
        return replace(self, differences=(*self.differences, arguments))

    def repeat(self, estimates: Any, **changes: Any) -> Any:
        """The same table from other `estimates`, with any arguments changed."""
        pooled = getattr(estimates, self.method)(**{**self.arguments, **changes})
        for arguments in self.differences:
            pooled = pooled.difference(**arguments)
        return pooled
