"""Multiple imputation of survey nonresponse using known population margins.

Each public name is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from pymdam.version import __version__

_HOMES = {
    "errors": (
        "PymdamError OptionError DataError DesignError MarginError FormulaError ModelError "
        "EstimateError RError FileError LimitError PymdamWarning DataWarning MarginWarning "
        "MethodWarning ConvergenceWarning EstimateWarning"
    ),
    "survey.design": "Design Replicates",
    "survey.margins": "Margin",
    "items.options": "Items",
    "units": "Tilt Adj Sys Intercept HotDeck",
    "bayes": "Hybrid Constrained Selection",
    "inference.pooled": "Pooled",
    "inference.pooling": "pool",
    "io.reading": "read",
    "imputation": "Imputation load",
    "pipeline": "impute",
    "resampling": "bootstrap",
    "demo": "demo_survey",
    "interop": "from_mids",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name in ("compat", "studies"):
        return import_module(f"pymdam.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'pymdam' has no attribute {name!r}")
    return getattr(import_module(f"pymdam.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
