"""Average marginal effects: each varying term's effect on the response, along its exposure.

The effect at a value of the exposure is a mean over the fitted rows, with the exposure set to that
value in all of them. For a numeric covariate, it is the mean derivative of the response. For a
level of a factor, or a 0/1 variable, it is the mean change from the first level. For an intercept,
it is the mean response itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario
from vcm.engine.inference.curves import POINTS_FOR_RATIO, EstimatedCurve, tube_multiplier
from vcm.engine.inference.estimates import Estimates, t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.margins import mean_response
from vcm.engine.model.regression import subject_shifts
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.engine.structures.absorbed.levels import LevelMeans
from vcm.errors import VCMError

_MOST_ROWS = 1000
# The step of a numerical derivative. For a covariate, it is a fraction of the standard deviation.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class AverageEffect:
    """The average marginal effect of the covariate whose coefficient is `curve`.

    Its `band` method matches that of `EstimatedCurve`, so either can be tabulated or plotted.
    """

    design: Design
    fit: Fit
    curve: EstimatedCurve

    def band(self, exposure: Array, level: float, simultaneous: bool) -> tuple[Array, Array, Array]:
        estimates = self.fit.estimates
        found = self._effects(exposure)
        df = float(estimates.block_df[self.curve.block])
        # Outside the fitted range, convert the curve's extrapolation error to the response scale.
        extrapolation = np.sqrt(self.curve.misses(exposure))
        if extrapolation.any():
            extrapolation *= np.abs(self._slopes(exposure))
        errors = np.hypot(self._errors(estimates, found), extrapolation)
        if not simultaneous:
            return found[:, 0], errors, errors * t_multiplier(df, level)
        grid = self._effects(self.curve.axis.splines.grid(POINTS_FOR_RATIO))
        whole = self._gradients(grid)
        if self._levels:
            multiplier = self._level_means.tube_multiplier(estimates.for_bands, *whole, df, level)
        else:
            multiplier = tube_multiplier(estimates.for_bands, whole[0], df, level)
        cautious = estimates.simultaneous_errors(self._errors, found, grid)
        return found[:, 0], errors, multiplier * np.hypot(cautious, extrapolation)

    def _gradients(self, effects: Array) -> tuple[Array, Any]:
        """Return the gradients of some `_effects` in the coefficients, and in any fixed effects."""
        width = self.fit.estimates.coordinates.width
        in_coefficients, in_rows = np.hsplit(effects[:, 1:], [width])
        if not self._levels:
            return in_coefficients, None
        dummies = fixed_effects_of(self.design.regression).design(self._levels)
        return in_coefficients, scipy.sparse.csr_matrix(in_rows) @ dummies

    def _errors(self, estimates: Estimates, effects: Array) -> Array:
        gradients, mixtures = self._gradients(effects)
        if not self._levels:
            return estimates.standard_errors(gradients)
        if self.fit.bread is None:
            return estimates.standard_errors(self._level_means.centred(gradients, mixtures))
        return self._level_means.combination_errors(estimates, gradients, mixtures)

    @property
    def limits(self) -> tuple[float, float]:
        """The range of values that the effect can take.

        It is the range of the family's mean for an intercept, and of a difference of two means for
        a dummy. A slope is unbounded.
        """
        if self.curve.reference is not None:
            return -np.inf, np.inf
        low, high = self.design.family.limits
        if (covariate := self.design.regression.blocks[self.curve.block].covariate) is None:
            return low, high
        is_dummy = np.isin(self.design.regression.inputs.covariates[:, covariate], (0, 1)).all()
        is_alone = len(self.design.recipe.keys_of(covariate)) == 1
        return (low - high, high - low) if is_dummy and is_alone else (-np.inf, np.inf)

    @cached_property
    def _rows(self) -> Indices:
        """The rows to average over: all, or a sample spaced evenly through the fitted values."""
        order = np.argsort(self.fit.fitted, kind="stable")
        if len(order) <= _MOST_ROWS:
            return order
        return order[((np.arange(_MOST_ROWS) + 0.5) * len(order) / _MOST_ROWS).astype(int)]

    @cached_property
    def _fitted(self) -> Scenario:
        return Scenario.fitted(self.design).take(self._rows)

    @cached_property
    def _levels(self) -> list[Indices]:
        return [codes[self._rows] for codes in self.design.regression.structure.absorbed_groupings]

    @cached_property
    def _level_means(self) -> LevelMeans:
        return LevelMeans(self.design.regression, self.design.family, self.fit)

    def _at_exposure(self, value: float) -> Scenario:
        key = self.design.recipe.exposures[self.curve.axis.exposure]
        scenario = self._fitted.with_value(key, self.curve.axis.splines.folded(np.array([value])))
        scenario.require_whole(self.design.recipe.variables[key].label)
        return scenario

    def _mean(self, scenario: Scenario) -> Array:
        regression = self.design.regression
        terms = regression.dependence.random_terms
        codes = [term.codes[self._rows] for term in terms]
        shifts = subject_shifts(terms, self.fit.random_effects, scenario.inputs, codes)
        if self.design.absorbed:
            shifts.append(
                fixed_effects_of(regression).design(self._levels) @ self.fit.fixed_effects
            )
        weights = regression.sample.prior_weights[self._rows]
        link = self.design.family.response_link
        return mean_response(
            self.fit.estimates, link, scenario.inputs, np.sum(shifts, axis=0), weights
        )

    def _slopes(self, exposure: Array) -> Array:
        """Return the derivative of the mean response with respect to the linear predictor."""
        found = []
        for scenario in map(self._at_exposure, exposure.tolist()):
            moved = replace(scenario.inputs, offset=scenario.inputs.offset + _STEP)
            found.append((self._mean(replace(scenario, inputs=moved)) - self._mean(scenario))[0])
        return np.array(found) / _STEP

    def _effects(self, exposure: Array) -> Array:
        """Return for each value the effect and its gradients, in the order of `mean_response`."""
        found = self._plain_effects(exposure)
        if (reference := self.curve.reference) is None:
            return found
        return np.asarray(found - self._plain_effects(np.array([reference])))

    def _plain_effects(self, exposure: Array) -> Array:
        covariate = self.design.regression.blocks[self.curve.block].covariate
        found = np.zeros(
            (len(exposure), 1 + self.fit.estimates.coordinates.width + len(self._rows))
        )
        for row, value in zip(found, exposure.tolist(), strict=True):
            scenario = self._at_exposure(value)
            if covariate is None:
                row += self._mean(scenario)
                continue
            low, high, distance = self._compared(scenario, covariate)
            row += (self._mean(high) - (0.0 if low is None else self._mean(low))) / distance
        return found

    def _compared(
        self, scenario: Scenario, covariate: int
    ) -> tuple[Scenario | None, Scenario, float]:
        """Return the rows before and after a change in the covariate, and the size of the change.

        The first is None for a level that has a curve of its own, and no reference level.
        """
        recipe = self.design.recipe
        encoding, column = recipe.product_of(covariate)
        coding, *others = encoding.products[0]
        given = self.design.regression.inputs.covariates[:, covariate]
        step = _STEP * (float(given.std()) or 1.0)
        if others or (coding.contrasts is None and encoding.width > 1):
            return _moved(scenario, covariate, -step), _moved(scenario, covariate, step), 2 * step
        variable = recipe.variables[coding.key]
        ends: list[Any]
        distance = 1.0
        if coding.contrasts is not None:
            first, other = levels_compared(coding.contrasts, column)
            if other is None:
                raise VCMError(
                    f'scale="response" compares the levels of {variable.label}, so it needs '
                    "treatment contrasts. Or see plot_predictions()."
                )
            ends = [first, other]
        elif np.isin(given, (0, 1)).all():
            ends = [0, 1]
        else:
            ends = [scenario.values[coding.key] + sign * step for sign in (-1, 1)]
            distance = 2 * step
        low, high = (None if end is None else scenario.with_value(coding.key, end) for end in ends)
        assert high is not None
        high.require_whole(variable.label)
        return low, high, distance


def levels_compared(contrasts: Array, column: int) -> tuple[int | None, int | None]:
    """Return the reference level of a column of `contrasts`, and the level that it indicates.

    Both are None if the column is not a dummy. The first is None if there is no reference level.
    """
    own = np.flatnonzero(contrasts[:, column])
    if len(own) != 1 or np.abs(contrasts[own[0]]).sum() != 1:
        return None, None
    reference = np.flatnonzero(~contrasts.any(axis=1))
    return int(reference[0]) if len(reference) else None, int(own[0])


def _moved(scenario: Scenario, covariate: int, step: float) -> Scenario:
    covariates = scenario.inputs.covariates.copy()
    covariates[:, covariate] += step
    return replace(scenario, inputs=replace(scenario.inputs, covariates=covariates))
