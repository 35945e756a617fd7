"""The LASSO under scikit-learn's conventions. It works without scikit-learn too, but for that library's own tools."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._inputs import unmasked
from ._problem import recover
from ._result import Result

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    BaseEstimator, RegressorMixin = type("BaseEstimator", (), {}), type("RegressorMixin", (), {})

    def check_is_fitted(estimator: Any) -> None:
        if not hasattr(estimator, "coef_"):
            raise AttributeError("call `fit` first")

    def validate_data(_: Any, X: Any, y: Any = None, **options: Any) -> Any:
        X = X if hasattr(X, "tocsc") else np.asarray(X, float)
        return X if y is None else (X, np.asarray(y, float))


class Linear(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool
    positive: bool
    tol: float

    def _fit(self, X: Any, y: Any, alpha: float | None) -> Result:
        least = 5 if alpha is None else 1
        X, y = validate_data(
            self, unmasked(X), unmasked(y), accept_sparse="csc", y_numeric=True, ensure_min_samples=least
        )
        result = recover(
            matrix=X,
            measurements=y,
            penalty=None if alpha is None else alpha * len(y),
            intercept=self.fit_intercept,
            nonnegative=self.positive,
            solver={"tolerance": self.tol},
        )
        self.coef_: NDArray[np.float64] = result.signal
        self.intercept_: float = result.intercept if self.fit_intercept else 0.0
        self.dual_gap_: float = result.gap / len(y)
        self.n_iter_: int = result.iterations
        self._rows = len(y)
        return result

    def predict(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        X = validate_data(self, unmasked(X), accept_sparse="csc", reset=False)
        return np.asarray(X @ self.coef_ + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class Lasso(Linear):
    """Minimises ‖y − Xw‖²/(2·rows) + alpha·‖w‖₁, to a duality gap of `tol` times that objective."""

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, positive: bool = False, tol: float = 1e-8
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol

    def fit(self, X: Any, y: Any) -> Self:
        self._fit(X, y, self.alpha)
        return self


class LassoCV(Linear):
    """Chooses `alpha_` by five-fold cross-validation, among the `alphas_` of a path that finds its own end."""

    def __init__(self, *, fit_intercept: bool = True, positive: bool = False, tol: float = 1e-8) -> None:
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.tol = tol

    def fit(self, X: Any, y: Any) -> Self:
        curve = self._fit(X, y, None).cross_validation
        self.alpha_: float = curve["chosen"] / self._rows
        self.alphas_: NDArray[np.float64] = curve["penalties"] / self._rows
        return self
