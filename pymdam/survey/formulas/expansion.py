"""How many terms a formula makes when it is multiplied out, found without making them."""

from __future__ import annotations

import re

_TOKEN = re.compile(r"%in%|\*\*|[\w.]+|\S")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "^": 4, "**": 4}
_PLENTY = 10**15


def expanded_terms(source: str) -> int:
    """Repeats included, for a right-hand side whose calls are aliased. Bad syntax is let pass."""
    sizes: list[tuple[int, int]] = []  # a part's terms, and its value if it is a whole number
    operators: list[str] = []

    def reduce(binding: int) -> None:
        while operators and _BINDING.get(operators[-1], 0) >= binding:
            (left, _), (right, power) = [(0, 0), (0, 0), *sizes][-2:]
            sizes[-2:] = [(min(_combined(operators.pop(), left, right, power), _PLENTY), 0)]

    previous = "("
    for token in _TOKEN.findall(source):
        if token == ")":
            reduce(1)
            del operators[-1:]
        elif token == "(":
            operators.append(token)
        elif token not in _BINDING:
            sizes.append((1, int(token[:9]) if token.isdecimal() else 0))
        elif previous != "(" and previous not in _BINDING:
            reduce(_BINDING[token])
            operators.append(token)
        previous = token
    reduce(1)
    return max((size for size, _ in sizes), default=0)


def _combined(operator: str, left: int, right: int, power: int) -> int:
    if operator in ("^", "**"):
        return int(max(left ** min(power, 60), left * power))
    if operator == "*":
        return left + right + left * right
    return left * right if operator == ":" else left + right
