"""A digest of a job's definition, by which a checkpoint is recognised."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Set
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pymdam.moved import released_path


def fingerprint(value: object) -> str:
    """Equal for equal definitions, in any process.

    Tables count by their contents. A function from outside this package counts by its code and
    by the values that it refers to, so that an edited lambda makes a different job.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value, frozenset()):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def _pieces(value: Any, enclosing: frozenset[int]) -> Iterator[str | bytes]:
    if id(value) in enclosing:
        return
    if isinstance(value, np.generic):
        value = value.item()
    yield type(value).__name__
    if isinstance(value, str | bytes | int | float | None):
        yield repr(value)
    elif isinstance(value, pd.Series | pd.Index):
        yield pd.util.hash_pandas_object(value, index=False).to_numpy().tobytes()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    else:
        for part in _parts(value):
            yield from _pieces(part, enclosing | {id(value)})
        yield "end"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping | pd.DataFrame):
        return list(value.items())
    if isinstance(value, list | tuple | range | np.ndarray):
        return list(value)
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, type | ModuleType | np.ufunc):
        return [value.__name__]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    return [getattr(value, "__dict__", None) or getattr(value, "__name__", None) or str(value)]


def _function_parts(function: FunctionType) -> list[Any]:
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    installed = "site-packages" in function.__code__.co_filename
    if installed or str(function.__module__).startswith("pymdam."):
        module = released_path(function.__module__)
        return [module, function.__qualname__, *([] if installed else enclosed)]
    known = function.__globals__
    used = [known[name] for name in _names(function.__code__) if name in known]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used]


def _names(code: CodeType) -> list[str]:
    inner = (part for part in code.co_consts if isinstance(part, CodeType))
    return [*code.co_names, *(name for part in inner for name in _names(part))]
