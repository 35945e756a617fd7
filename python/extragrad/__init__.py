"""Optimal control and sparse recovery, with certified answers. The manual is `docs/python.md`."""

from typing import TYPE_CHECKING, Any

from ._controller import Controller
from ._native import Error
from ._problem import Problem, recover, solve
from ._result import ExtragradWarning, Result

if TYPE_CHECKING:
    from ._estimators import Lasso, LassoCV

__all__ = ["Controller", "Error", "ExtragradWarning", "Lasso", "LassoCV", "Problem", "Result", "recover", "solve"]


def __getattr__(name: str) -> Any:
    # scikit-learn takes a second to import, so only those who want an estimator wait for it.
    if name in ("Lasso", "LassoCV"):
        from . import _estimators

        return getattr(_estimators, name)
    raise AttributeError(f"module 'extragrad' has no attribute {name!r}")
