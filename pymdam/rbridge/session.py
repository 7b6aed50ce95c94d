"""Calls into R for the rest of the package."""

from __future__ import annotations

from typing import Any

from pymdam.rbridge import embedded
from pymdam.rbridge.probe import probe


def call(script: str, function: str, /, **arguments: Any) -> Any:
    """Call `function` of ``r_scripts/<script>.R``, which is sourced once.

    Any thread may call. R prints nothing, and keeps its random state and options. An error
    in R is raised as `RError`.

    ======================================  ==============================================
    to R                                    back from R
    ======================================  ==============================================
    None: NULL                              NULL: None
    number, boolean or array: vector or     numbers or logicals, of any length: an array,
    matrix, in which NaN stays NaN          with NaN for NA
    text, or list of text: character        character, of any length: list of text or None
    list of numbers: vector                 named list or data frame: dictionary
    dictionary or other list: list          other list: list
    ======================================  ==============================================
    """
    probe().require(())
    return embedded.run(script, function, arguments)


def call_for_object(script: str, function: str, /, **arguments: Any) -> Any:
    """As `call`, but the result stays in R, and comes as one of rpy2's `robjects`."""
    probe().require(())
    return embedded.run(script, function, arguments, _as_robject)


def _as_robject(value: Any) -> Any:
    from rpy2 import robjects

    with robjects.default_converter.context():
        return robjects.default_converter.rpy2py(value)
