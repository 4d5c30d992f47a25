"""The errors of a family's joint parameters t, such as the thresholds of an ordinal model.

They are written as a regression on the errors of the coefficients b, with independent standard
normal u:

    t - E t = slopes (b - E b) + root u
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class ParameterErrors:
    slopes: Array
    root: Array

    @classmethod
    def of(cls, slopes: Array, crossed: Array, own: Array, covariance: Array) -> "ParameterErrors":
        """Build the errors from those of ``t - slopes b``.

        `own` is their covariance, and `crossed` is their covariance with b. `covariance` is that of
        b.
        """
        further = crossed @ np.linalg.pinv(covariance, 1e-12, hermitian=True)
        values, directions = np.linalg.eigh(own - further @ crossed.T)
        return cls(slopes + further, directions * np.sqrt(values.clip(min=0)))

    def covariance(self, of_coefficients: Array) -> Array:
        return np.asarray(self.slopes @ of_coefficients @ self.slopes.T + self.root @ self.root.T)


def parameter_errors(
    solution: Solution, estimator: Covariance, covariance: Array
) -> ParameterErrors | None:
    """Estimate the errors of any joint parameters, given the `covariance` of the coefficients."""
    if (influence := solution.parameter_influence()) is None:
        return None
    crossed, own = estimator.of_parameters(solution, influence)
    return ParameterErrors.of(influence.slopes, crossed, own, covariance)
