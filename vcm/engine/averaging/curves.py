"""The curves of all the candidates in one model, and the mixture of several models' curves.

With weights p_r, and each model's mean m_r and variance v_r of a coefficient, the mixture has

    mean = sum_r p_r m_r,  variance = sum_r p_r (v_r + (m_r - mean)^2)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of some columns, in the ordered functions of one axis.

    A column contributes its value less its shift, times its curve. `coefficients` and their
    `variances` have shape (columns, L).
    """

    axis: int
    shifts: Array
    coefficients: Array
    variances: Array


class Member(NamedTuple):
    """One model's `curves` of each set of candidates, and its (folds, n) `predictors`.

    A fold's predictor is for every row, from the fit to that fold's training rows.
    """

    curves: list[Curves]
    predictors: Array


def mixture(models: Sequence[Curves], weights: Array) -> Curves:
    """Mix the curves that several models give the same columns, which they must shift alike."""
    pairs = list(zip(weights, models, strict=True))
    mean = sum(weight * one.coefficients for weight, one in pairs)
    variance = sum(
        weight * (one.variances + (one.coefficients - mean) ** 2) for weight, one in pairs
    )
    return replace(models[0], coefficients=np.asarray(mean), variances=np.asarray(variance))
