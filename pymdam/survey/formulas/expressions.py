"""Conditions and arithmetic on columns, from a fixed set of operators and functions.

The text is parsed and interpreted here. It is never handed to `eval`, so it cannot run code.
"""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np

from pymdam.common.arrays import Bools, Floats, as_codes, combine_codes
from pymdam.common.limits import check_limit
from pymdam.errors import DataError, FormulaError, did_you_mean, listing
from pymdam.survey.columns import HOUSEHOLD, Column, level_key, level_text

Describe = Callable[[Hashable], Column]
"""Finds a column by the name the user typed, such as `Survey.column`."""

Fetch = Callable[[Hashable], Floats]
"""Gives a column's encoded values by its name."""


def _of_household(reduce: np.ufunc, start: float, values: Any, households: Floats) -> Floats:
    """Each row gets `reduce` of its household's values. Those that are empty are passed over."""
    codes, values = combine_codes(as_codes(households)), values + 0 * households
    results, present = np.full(codes.max(initial=0) + 1, start), ~np.isnan(values)
    reduce.at(results, codes[present], values[present])
    return results[codes] + 0 * households


_household_sum = functools.partial(_of_household, np.add, 0.0)
_OF_HOUSEHOLD = re.compile(r"(?<![\w.])household_(sum|mean|min|max|size)\s*\(")

FUNCTIONS: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    "I": (np.positive, (1,)),
    "abs": (np.abs, (1,)),
    "ceil": (np.ceil, (1,)),
    "exp": (np.exp, (1,)),
    "floor": (np.floor, (1,)),
    "household_max": (functools.partial(_of_household, np.fmax, np.nan), (1,)),
    "household_mean": (lambda x, h: _household_sum(x, h) / _household_sum(1 + 0 * x, h), (1,)),
    "household_min": (functools.partial(_of_household, np.fmin, np.nan), (1,)),
    "household_size": (functools.partial(_household_sum, 1.0), (0,)),
    "household_sum": (_household_sum, (1,)),
    "ifelse": (lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)), (3,)),
    "isna": (lambda x: np.isnan(x) * 1.0, (1,)),
    "log": (np.log, (1,)),
    "log10": (np.log10, (1,)),
    "log1p": (np.log1p, (1,)),
    "log2": (np.log2, (1,)),
    "max": (np.maximum, (2,)),
    "min": (np.minimum, (2,)),
    "round": (lambda x, digits=0: np.rint(x * 10.0**digits) / 10.0**digits, (1, 2)),
    "sqrt": (np.sqrt, (1,)),
}

_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_WORDS = {"and", "or", "not", "in", "True", "False"}
_R_WORDS = {"TRUE": "True", "FALSE": "False", "true": "True", "false": "False"}
_SYMBOLS = {"&": " and ", "|": " or ", "!": " not ", "~": " not ", "^": "**"}
_TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | `(?P<quoted>[^`]+)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<name>(?:[^\W\d]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*)(?P<call>\s*\()?
      | (?P<symbol>&&?|\|\|?|!(?!=)|~|\^)""",
    re.VERBOSE,
)

# A parsed expression is a number, a column, or a tuple of a function's key and its operands.
Node = float | Column | tuple[Any, ...]


def with_aliases(text: str, symbols: Mapping[str, str] | None = None) -> tuple[str, dict[str, str]]:
    """`text` with each column name replaced by an ASCII alias, and the names by alias."""
    aliases: dict[str, str] = {}

    def replace(token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if token["symbol"]:
            return (symbols or {}).get(token["symbol"][0], token[0])
        if name is None or token["name"] in _WORDS:
            return token[0]
        if token["call"]:
            return name.removeprefix("np.") + "("
        if token["name"] in _R_WORDS:
            return _R_WORDS[name]
        return aliases.setdefault(name, f"_v{len(aliases)}_")

    return _TOKEN.sub(replace, text), {alias: name for name, alias in aliases.items()}


def household_calls(text: str) -> list[str]:
    """The outermost calls of ``household_sum`` and its kin in `text`, as they are written."""
    bare, calls, end = _TOKEN.sub(_without_text, text), [], 0
    while call := _OF_HOUSEHOLD.search(bare, end):
        steps = [(mark == "(") - (mark == ")") for mark in bare[call.end() :]]
        closed = np.flatnonzero(np.cumsum([0, *steps]) < 0)
        end = call.end() + (int(closed[0]) if closed.size else len(steps))
        calls.append(text[call.start() : end])
    return calls


def _without_text(token: re.Match[str]) -> str:
    return " " * len(token[0]) if token["text"] or token["quoted"] else token[0]


def _households(text: str, describe: Describe) -> Column:
    try:
        return describe(HOUSEHOLD)
    except DataError:
        raise FormulaError(
            f"{text!r} needs to know who lives together. Give Design(household=...)."
        ) from None


class Expression:
    """A condition such as ``employed == 1 and age >= 18``, or a sum such as ``a / b ** 2``.

    Unusual names go in backticks. A level may be given by its code or its label. An empty
    cell makes the result NaN, unless `and` or `or` is decided by its other side. The functions of
    a household read the column `HOUSEHOLD` too, and need every member among the rows.

    With `texts`, the result may be text, as in ``ifelse(age < 30, 'young', 'old')``. Its values
    are then positions in `levels`.
    """

    def __init__(self, text: str, describe: Describe, texts: bool = False) -> None:
        if not isinstance(text, str):
            raise FormulaError(f"a condition or formula must be text, not {text!r}.")
        self.text = text
        source, names = with_aliases(" ".join(text.splitlines()), _SYMBOLS)
        quoted = f"the expression {text[:40]!r}"
        try:
            check_limit("operators", len(re.findall(r"[-+/%]|\*+", source)), quoted)
            tree = ast.parse(source.strip(), mode="eval").body
            check_limit("nestings", _depth(tree), quoted, "Make a part of it a computed column.")
            columns = {alias: describe(name) for alias, name in names.items()}
            if _OF_HOUSEHOLD.search(_TOKEN.sub(_without_text, source)):
                columns[HOUSEHOLD] = _households(text, describe)
            parser = _Parser(text, columns)
            gives_text = texts and parser.gives_text(tree)
            self._root = parser.text_result(tree) if gives_text else parser.parse(tree)
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise FormulaError(
                f"cannot read {text!r}. Compare with ==, join conditions with 'and' and 'or', "
                "put text in quotes, and put unusual column names in `backticks`."
            ) from None
        self.levels = tuple(parser.levels)
        self.columns = tuple({column.name: column for column in columns.values()}.values())

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(column.name for column in self.columns)

    def values(self, fetch: Fetch, rows: int, as_numbers: Collection[Hashable] = ()) -> Floats:
        """The result for each of `rows` rows; true is 1, false 0, and unknown NaN.

        For the categorical columns in `as_numbers`, `fetch` gives numbers in place of codes.
        """
        with np.errstate(all="ignore"):
            result = np.asarray(_evaluate(self._root, fetch, as_numbers), dtype=float)
        return result if result.ndim else np.full(rows, result)

    def holds(self, fetch: Fetch, rows: int) -> Bools:
        """Where the condition is known to be true."""
        return np.abs(self.values(fetch, rows)) > 0


class _Parser:
    """Turns Python's syntax tree into `Node`s, refusing all that is not arithmetic or logic."""

    def __init__(self, text: str, columns: Mapping[str, Column]) -> None:
        self.text = text
        self.columns = columns
        self.levels: dict[str, float] = {}

    def gives_text(self, node: ast.expr) -> bool:
        match node:
            case ast.Call(func=ast.Name(id="ifelse"), args=[_, first, second]):
                return self.gives_text(first) or self.gives_text(second)
            case ast.Constant(value=str()):
                return True
        return (column := self.categorical(node)) is not None and column.numbers is None

    def text_result(self, node: ast.expr) -> Node:
        """A result that is a level: text, a categorical column, or an ifelse of those."""
        match node:
            case ast.Call(func=ast.Name(id="ifelse"), args=[test, first, second], keywords=[]):
                return _call, "ifelse", self.parse(test), *map(self.text_result, (first, second))
            case ast.Constant(value=str() | int() | float() as level):
                return self.position(level_text(level))
        if (column := self.categorical(node)) is None:
            raise FormulaError(
                f"{self.text!r} gives text in some rows and a number in others. Give one kind."
            )
        names = (column.level_name(code, labelled=True) for code in range(len(column.levels)))
        return _recoded, np.array([*map(self.position, names), np.nan]), (_codes, column.name)

    def position(self, level: str) -> float:
        return self.levels.setdefault(level, float(len(self.levels)))

    def parse(self, node: ast.AST) -> Node:
        match node:
            case ast.Constant(value=bool() | int() | float() as number):
                return float(number)
            case ast.Name(id=alias) if alias in self.columns:
                self.columns[alias].as_numbers(np.empty(0))
                return self.columns[alias]
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self.arithmetic(node)
            case ast.UnaryOp(op=ast.Not()):
                return _compare, np.equal, self.parse(node.operand), 0.0
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)], self.parse(node.operand)
            case ast.BoolOp():
                return _all if isinstance(node.op, ast.And) else _any, *map(self.parse, node.values)
            case ast.Compare():
                sides = [node.left, *node.comparators]
                links = list(map(self.comparison, sides, node.ops, sides[1:]))
                return links[0] if len(links) == 1 else (_all, *links)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self.call(name, node.args)
        raise FormulaError(
            f"{self.text!r} uses something that is not allowed. Use columns, numbers, arithmetic, "
            f"comparisons, 'in', 'and', 'or', 'not' and the functions {', '.join(FUNCTIONS)}."
        )

    def arithmetic(self, node: ast.AST) -> Node:
        """A run of operations from left to right, kept flat so that a long sum is not deep."""
        functions, operands = [], []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            functions.append(_ARITHMETIC[type(node.op)])
            operands.append(node.right)
            node = node.left
        return _in_turn, functions[::-1], *map(self.parse, reversed([*operands, node]))

    def call(self, name: str, arguments: list[ast.expr]) -> Node:
        if name not in FUNCTIONS:
            raise FormulaError(
                f"{self.text!r} calls {name!r}, which is not one of the functions allowed: "
                f"{', '.join(FUNCTIONS)}." + did_you_mean(name, FUNCTIONS)
            )
        counts = FUNCTIONS[name][1]
        if len(arguments) not in counts:
            raise FormulaError(
                f"in {self.text!r}, {name} needs {' or '.join(map(str, counts))} argument(s), "
                f"not {len(arguments)}."
            )
        if name == "isna" and (column := self.categorical(arguments[0])):
            return _call, name, (_codes, column.name)
        households = [self.columns[HOUSEHOLD]] if name.startswith("household_") else []
        return _call, name, *map(self.parse, arguments), *households

    def comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Node:
        if isinstance(op, ast.In | ast.NotIn):
            options = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else [right]
            tests: list[Any] = [self.comparison(left, ast.Eq(), option) for option in options]
            found: Node = _any, 0.0, *tests
            if tests and all(type(t[3]) is float and t[2] == tests[0][2] for t in tests):
                found = _among, tests[0][2], np.array([test[3] for test in tests])
            return found if isinstance(op, ast.In) else (_compare, np.equal, found, 0.0)
        if type(op) not in _COMPARISONS:
            raise FormulaError(f"{self.text!r} compares with 'is'. Use ==, or isna(column).")
        test = _COMPARISONS[type(op)]
        ordered = test not in (np.equal, np.not_equal)
        if (column := self.categorical(left)) and isinstance(right, ast.Constant):
            return _compare, test, *self.against_level(column, right.value, ordered)
        if (column := self.categorical(right)) and isinstance(left, ast.Constant):
            return _compare, test, *reversed(self.against_level(column, left.value, ordered))
        return _compare, test, self.number(left), self.number(right)

    def against_level(self, column: Column, level: object, ordered: bool) -> tuple[Node, Node]:
        """Both sides of a comparison between a categorical column and one level."""
        code, key = column.code(level), level_key(level)
        if code is not None and column.numbers is not None and (ordered or _distinct(column)):
            return column, float(column.numbers[code])
        if code is not None and (not ordered or column.kind == "ordinal"):
            return (_codes, column.name), float(code)
        if code is not None:
            raise FormulaError(
                f"in {self.text!r}, the levels of {column.name!r} have no order. "
                "List the levels wanted with 'in', or make the column an ordered categorical."
            )
        if isinstance(key, float) and not ordered and key in map(level_key, column.labels):
            raise FormulaError(
                f"in {self.text!r}, {level!r} is no code of {column.name!r}, though a label reads "
                f"so. Use its code, or write 'label:{level}' in quotes."
            )
        if column.numbers is not None and isinstance(key, float):
            return column, key
        known = [*column.levels, *filter(None, column.labels)]
        raise FormulaError(
            f"in {self.text!r}, {column.name!r} has no level {level!r}. It has {listing(known)}."
            + did_you_mean(level, known)
        )

    def number(self, node: ast.expr) -> Node:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            if not isinstance(key := level_key(node.value), float):
                raise FormulaError(
                    f"{self.text!r} compares a number with the text {node.value!r}. "
                    "Compare it with a number."
                )
            return key
        return self.parse(node)

    def categorical(self, node: ast.expr) -> Column | None:
        column = self.columns.get(node.id) if isinstance(node, ast.Name) else None
        return column if column is not None and column.categorical else None


def _evaluate(node: Any, fetch: Fetch, as_numbers: Collection[Hashable]) -> Any:
    if isinstance(node, Column):
        return fetch(node.name) if node.name in as_numbers else node.as_numbers(fetch(node.name))
    if not isinstance(node, tuple):
        return node
    function, *operands = node
    if function is _codes:
        return _codes(fetch, *operands)
    return function(*(_evaluate(operand, fetch, as_numbers) for operand in operands))


def _codes(fetch: Fetch, name: Hashable) -> Floats:
    return fetch(name)


def _distinct(column: Column) -> bool:
    """Whether the levels' numbers tell them apart, as those of '1' and '01' do not."""
    return len(set(map(level_key, column.levels))) == len(column.levels)


def _recoded(positions: Floats, codes: Floats) -> Floats:
    return positions[as_codes(codes)]


def _call(name: str, *arguments: Any) -> Any:
    return FUNCTIONS[name][0](*map(np.asarray, arguments))


def _compare(test: np.ufunc, left: Any, right: Any) -> Any:
    return _truth(test(left, right), np.isnan(left) | np.isnan(right))


def _among(values: Any, options: Floats) -> Any:
    return _truth(np.equal.outer(values, options).any(axis=-1), np.isnan(values))


def _in_turn(functions: list[np.ufunc], result: Any, *operands: Any) -> Any:
    for function, operand in zip(functions, operands, strict=True):
        result = function(result, operand)
    return result


def _depth(tree: ast.AST) -> int:
    """How deeply the operations nest. A run such as a + b + c counts once."""
    deepest, waiting = 0, [(tree, 1)]
    while waiting:
        node, depth = waiting.pop()
        deepest = max(deepest, depth)
        first = node.left if isinstance(node, ast.BinOp) else None
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                waiting.append(
                    (child, depth + (child is not first or type(child) is not ast.BinOp))
                )
    return deepest


def _all(*parts: Any) -> Any:
    possible = functools.reduce(np.logical_and, [part != 0 for part in parts])
    unknown = functools.reduce(np.logical_or, [np.isnan(part) for part in parts])
    return _truth(possible, possible & unknown)


def _truth(holds: Any, unknown: Any) -> Any:
    return np.where(unknown, np.nan, holds) if unknown.any() else np.asarray(holds, dtype=float)


def _any(*parts: Any) -> Any:
    return 1.0 - _all(*(_compare(np.equal, part, 0.0) for part in parts))
