"""scikit-learn estimators. They need vcm's extra [sklearn]."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from vcm import api
from vcm.engine.fitting.solution import TooFewRowsError
from vcm.engine.numerics.arrays import Array
from vcm.engine.selection.control import Control
from vcm.errors import VCMError, listing, require_choice, warn
from vcm.results.prediction import EXTRAPOLATIONS
from vcm.tables.frames import as_frame

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "vcm.sklearn needs scikit-learn 1.6 or later, which is in vcm's extra [sklearn]. "
        "Install it with: pip install -U scikit-learn"
    ) from error

__all__ = ["VCMClassifier", "VCMRegressor"]

# Probabilities are kept this far from 0 and 1, so that their log odds are finite.
_LEAST_PROBABILITY = 1e-15
_VERBS: dict[str, Any] = {"fit": api.fit, "select": api.select, "average": api.average}


class _Estimator(BaseEstimator):
    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "fit",
        link: Any = None,
        control: Control | None = None,
        groups: str | None = None,
        missing: str = "raise",
        extrapolate: str = "constant",
        seed: int = 0,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula = formula
        self.method = method
        self.link = link
        self.control = control
        self.groups = groups
        self.missing = missing
        self.extrapolate = extrapolate
        self.seed = seed
        self.context = context

    def set_params(self, **params: Any) -> Self:
        """Set the estimator's parameters, as in scikit-learn.

        A name such as ``control__penalty`` changes one setting of the `Control`.
        """
        nested = [name for name in params if name.startswith("control__")]
        settings = {name.removeprefix("control__"): params.pop(name) for name in nested}
        for name in settings:
            require_choice("A setting of control", name, tuple(one.name for one in fields(Control)))
        super().set_params(**params)
        if settings:
            self.control = replace(self.control or Control(), **settings)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Validate X and convert it to a frame. Unnamed columns become x0, x1, ..., as is usual."""
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = as_frame(X)
        else:
            finite = True if self.missing == "raise" else "allow-nan"
            rules = {"ensure_all_finite": finite, "ensure_min_samples": 2 if reset else 1}
            table = pd.DataFrame(validate_data(self, X, reset=reset, **rules))
        unnamed = [f"x{at}" for at in range(table.shape[1])]
        return table.set_axis(list(getattr(self, "feature_names_in_", unnamed)), axis=1)

    def _response(self, y: Any, dtype: str | None) -> Any:
        if y is None:
            raise VCMError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)

    def _fit(self, table: pd.DataFrame, y: Array, weights: Any, family: Any) -> Self:
        require_choice("method", self.method, tuple(_VERBS))
        require_choice("extrapolate", self.extrapolate, EXTRAPOLATIONS)
        check_consistent_length(table, y, weights)
        options: dict[str, Any] = {} if self.method == "fit" else {"seed": self.seed}
        if self.control is not None:
            if self.method != "select":
                raise VCMError(
                    f'control= is for method="select", and method is {self.method!r}. Leave out '
                    "control=, or change the method."
                )
            options["control"] = self.control
        response, terms = self._sides(table.columns)
        options |= {"family": family, "link": self.link, "groups": self.groups}
        options |= {"missing": self.missing, "context": self.context or {}}
        if weights is not None:
            options |= self._weighting(np.asarray(weights))
        data = pd.concat([pd.Series(y, table.index, name=response), table], axis=1)
        try:
            self.results_ = _VERBS[self.method](f"{response} ~ {terms}", data, **options)
        except TooFewRowsError:
            if self.formula is not None or self.method != "fit":
                raise
            warn("There are too few rows for the default formula, so every effect is constant.")
            self.results_ = api.fit(f"{response} ~ .", data, **options)
        return self

    def _weighting(self, weights: Any) -> dict[str, Any]:
        """Convert `sample_weight` to the options of a fit.

        Whole numbers are passed on as counts. Other weights, such as those of boosting, are
        relative, so they get a robust covariance, or are scaled to a mean of 1 for model averaging.
        """
        are_relative = weights.dtype.kind == "f" and (weights % 1 > 0).any() and weights.sum() > 0
        if not are_relative:
            return {"weights": weights}
        if self.method == "average":
            return {"weights": weights / weights[weights > 0].mean()}
        return {"weights": weights, "cov_type": "HC1" if self.groups is None else "cluster"}

    def _sides(self, names: pd.Index) -> tuple[str, str]:
        """Return a name for the response that no column of X has, and the formula's right side."""
        formula = f"vc(. | `{names[0]}`)" if self.formula is None else self.formula
        if not isinstance(formula, str):
            raise VCMError(f'formula must be text such as "vc(. | w)", not {formula!r}.')
        left, _, terms = formula.rpartition("~")
        if (response := left.strip()) in names:
            raise VCMError(f"X holds the response {response!r}. Drop that column.")
        if response and not response.isidentifier():
            raise VCMError(
                f"The formula's response is {response}, but the estimator uses y as it is given. "
                "Transform y beforehand, or use TransformedTargetRegressor."
            )
        response = response or "y"
        while response in names:
            response += "_"
        return response, terms.strip()

    def _predicted(self, X: Any, type: str) -> Array:
        check_is_fitted(self, "results_")
        table = self._table(X, reset=False)
        values = self.results_.predict(table, type=type, extrapolate=self.extrapolate)
        if values.ndim > 1:
            raise VCMError(
                "An ordinal model predicts a probability for each level, and not the one number "
                "that a regressor must give. Call results_.predict(X) for those probabilities."
            )
        # A classifier would turn NaN into a class.
        if len(rows := values.index[values.isna()]):
            raise VCMError(
                f"X has NaN in the model's columns, in rows {listing(rows)}. Impute them, or pass "
                'missing="impute" for numeric terms inside vc().'
            )
        return np.array(values, dtype=float)


class VCMRegressor(RegressorMixin, _Estimator):
    """A varying-coefficient model as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        The right side of a formula, such as ``"z + vc(. | w)"``. The columns of an array are
        ``x0, x1, ...``. By default, every column's effect varies with the first column, or is
        constant if there are too few rows for that.
    method : {"fit", "select", "average"}
        The function that fits the model: `vcm.fit`, `vcm.select` or `vcm.average`.
    family, link, missing, context
        These are passed to that function; see `vcm.fit`. If the formula calls functions of your
        own, they must be in `context`.
    control, seed
        The settings of the search and its random seed; see `vcm.select`.
    groups : str, optional
        The column of X that holds each row's cluster.
    extrapolate : {"constant", "linear", "raise"}
        How to predict outside the fitted range of an exposure; see `vcm.FitResults.predict`.

    Attributes
    ----------
    results_ : FitResults, SelectResults or AverageResults
        The fitted model, with its summary, curves and plots.

    Examples
    --------
    >>> import vcm
    >>> from sklearn.model_selection import cross_val_score
    >>> from vcm.sklearn import VCMRegressor
    >>> data = vcm.datasets.simulate(3, p=20).data
    >>> model = VCMRegressor("vc(. | w)", method="select", extrapolate="linear")
    >>> bool(cross_val_score(model, data.drop(columns="y"), data.y).mean() > 0.9)
    True
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "fit",
        family: Any = None,
        link: Any = None,
        control: Control | None = None,
        groups: str | None = None,
        missing: str = "raise",
        extrapolate: str = "constant",
        seed: int = 0,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            formula,
            method=method,
            link=link,
            control=control,
            groups=groups,
            missing=missing,
            extrapolate=extrapolate,
            seed=seed,
            context=context,
        )
        self.family = family

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a frame or an array. `sample_weight` is the ``weights=`` of `vcm.fit`."""
        table = self._table(X, reset=True)
        return self._fit(table, self._response(y, "numeric"), sample_weight, self.family)

    def predict(self, X: Any) -> Array:
        """Return the predicted mean response for each row of X."""
        return self._predicted(X, "response")


class VCMClassifier(ClassifierMixin, _Estimator):
    """A varying-coefficient model of two classes, as a scikit-learn classifier.

    Parameters
    ----------
    formula, method, link, control, groups, missing, extrapolate, seed, context
        These mean the same as in `VCMRegressor`. The family is always binomial.

    Attributes
    ----------
    classes_ : ndarray
        The two class labels, sorted. The model is for the probability of the second.
    results_ : FitResults, SelectResults or AverageResults
        The fitted model, with its summary, curves and plots.

    Examples
    --------
    >>> import vcm
    >>> from vcm.sklearn import VCMClassifier
    >>> boston = vcm.datasets.boston()
    >>> model = VCMClassifier("vc(RM + LSTAT | DIS)").fit(boston, boston.MV > 25)
    >>> model.predict_proba(boston[:3]).shape
    (3, 2)
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a frame or an array. `sample_weight` is the ``weights=`` of `vcm.fit`."""
        table = self._table(X, reset=True)
        labels = self._response(y, None)
        check_classification_targets(labels)
        self.classes_, successes = np.unique(labels, return_inverse=True)
        if len(self.classes_) > 2:
            raise VCMError(
                f"Only binary classification is supported. y has {len(self.classes_)} classes, so "
                "wrap this in OneVsRestClassifier."
            )
        check_consistent_length(labels, sample_weight)
        used = successes if sample_weight is None else successes[column_or_1d(sample_weight) != 0]
        if len(set(used)) == 1:
            raise VCMError("y has only one class in the rows used, and a classifier needs two.")
        return self._fit(table, successes.astype(float), sample_weight, "binomial")

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class for each row, with columns in `classes_` order."""
        chances = self._predicted(X, "response")
        return np.column_stack([1 - chances, chances])

    def decision_function(self, X: Any) -> Array:
        """Return the log odds of the second class for each row, whatever the link."""
        if self.link is None:
            return self._predicted(X, "link")
        chances = self._predicted(X, "response").clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return np.log(chances / (1 - chances))

    def predict(self, X: Any) -> Any:
        """Return the more probable class for each row."""
        is_success = self.decision_function(X) > 0
        return self.classes_[is_success.astype(int)]
