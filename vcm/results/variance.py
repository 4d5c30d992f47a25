"""The errors' standard deviation, in a fit that has a model of it."""

from dataclasses import dataclass

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class ErrorVariance:
    """The `design` and the `fit` of the log variance, and what brings it to the model's `scale`."""

    design: Design
    fit: Fit
    shift: float

    @classmethod
    def of(cls, design: Design, fit: Fit) -> "ErrorVariance | None":
        if design.variance is None or fit.log_variance is None:
            return None
        fitted = fit.log_variance.estimates.predictor(design.variance.regression.inputs)
        with np.errstate(divide="ignore"):
            shift = float(np.log(fit.dispersion) - fitted.mean())
        return cls(design.variance, fit.log_variance, shift)

    def logarithms(self, inputs: Inputs) -> tuple[Array, Array]:
        """The log variance of rows of weight one, and its standard error. Curves are held."""
        estimates = self.fit.estimates
        errors = np.sqrt(estimates.prediction_errors(inputs) ** 2 + estimates.misses(inputs))
        return estimates.predictor(inputs) + self.shift, errors
