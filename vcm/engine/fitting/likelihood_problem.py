"""A regression's likelihood, and the least-squares problem that stands in for it near a point.

Which columns are aliased is settled once, under the prior weights, so that no step can change it.
A "point" gives the coefficients of the orthonormal columns that remain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm import limits
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion, RowLikelihood, level_of
from vcm.engine.families.partial_likelihood import PartialLikelihood, TimedColumns
from vcm.engine.fitting.least_squares import LeastSquares, least_squares, reduced
from vcm.engine.fitting.newton import WithPrior
from vcm.engine.fitting.solution import require_residual
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import EXACT_FIT, gram_root, weighted_gram
from vcm.errors import VCMError

# Cox's information is a matrix of cross-products, in which so small a share is rounding error.
_NO_INFORMATION = 1e-11


@dataclass(frozen=True, eq=False)
class LikelihoodProblem:
    """The likelihood of a point.

    Attributes
    ----------
    structure : LeastSquares
        Under the prior weights. Its `design` maps coefficients to points.
    columns : ndarray of shape (n, rank)
        Map a point to each row's predictor, less the offset.
    starts : list of ndarray
        Points from which to climb. The first is that of the intercept alone.
    steadying : ndarray of shape (n,), or None
        For each row, the precision of a prior that holds its predictor near that first start.
    """

    structure: LeastSquares
    columns: Array
    unsteadied: RowLikelihood | PartialLikelihood
    starts: list[Array]
    steadying: Array | None = None

    @classmethod
    def of(
        cls, regression: Regression, family: Family, coordinates: Coordinates
    ) -> "LikelihoodProblem":
        inputs, weights = regression.inputs, regression.sample.prior_weights
        cells, remedy = (
            regression.sample.size * coordinates.width,
            "Use fewer terms, or a smaller df.",
        )
        limits.require_within(
            cells, limits.DENSE_CELLS, f"Cells in the design of a {family.name} model", remedy
        )
        if regression.follow_up is None:
            guess = family.link(family.start(regression.response, weights)) - inputs.offset
            structure = least_squares(WorkingProblem(regression, guess, weights), coordinates)
        else:
            partial = PartialLikelihood(
                regression, TimedColumns.of(regression, coordinates, inputs)
            )
            structure = _cox_structure(partial, family, coordinates)
        require_residual(structure)
        columns = np.concatenate(
            [one @ structure.orthonormaliser for one in coordinates.matrices(inputs)]
        )
        if regression.follow_up is not None:
            partial.basis = structure.orthonormaliser
            return cls(structure, columns, partial, [np.zeros(structure.rank)])
        level = level_of(regression, family) * (structure.working.roots**2 @ columns)
        return cls(
            structure,
            columns,
            RowLikelihood(regression, columns, inputs.offset),
            [level, structure.effects],
        )

    @property
    def regression(self) -> Regression:
        return self.structure.working.regression

    @cached_property
    def likelihood(self) -> RowLikelihood | PartialLikelihood | WithPrior:
        if self.steadying is None:
            return self.unsteadied
        return WithPrior(
            self.unsteadied, weighted_gram(self.columns, self.steadying), self.starts[0]
        )

    def working(self, family: Family, predictor: Array, own: Array) -> WorkingProblem:
        """At this predictor, of which the model's `own` part is all but an offset or a baseline."""
        regression = self.regression
        score, information = family.score_and_information(
            regression.response, predictor, regression.sample.prior_weights
        )
        if self.steadying is not None:
            score = score + self.steadying * (self.columns @ self.starts[0] - own)
            information = information + self.steadying
        return WorkingProblem(
            regression, own + score / information, information, dispersion=family.dispersion
        )

    def quadratic(self, family: Family, here: Expansion, point: Array) -> LeastSquares:
        """The working problem at a point, whose expansion is `here`."""
        own = self.columns @ point
        working = self.working(family, here.predictor, own)
        pearson = float(working.weights @ (working.target - own) ** 2)
        return self._rescaled(working, here.information, here.gradient, point, pearson)

    def least_squares(self, working: WorkingProblem) -> LeastSquares:
        """Of any working problem on these rows."""
        weighted = working.weights * working.target
        information = weighted_gram(self.columns, working.weights)
        origin = np.zeros(self.structure.rank)
        return self._rescaled(
            working, information, weighted @ self.columns, origin, float(weighted @ working.target)
        )

    def _rescaled(
        self,
        working: WorkingProblem,
        information: Array,
        gradient: Array,
        point: Array,
        squares: float,
    ) -> LeastSquares:
        structure, unit = self.structure, working.mean_weight
        root = gram_root(information / unit)
        inverse = np.linalg.inv(root)
        step = gradient @ inverse / unit
        rounding = EXACT_FIT**2 * float(working.weights @ working.target**2) / unit + 1e-300
        return replace(
            structure,
            working=working,
            orthonormaliser=structure.orthonormaliser @ inverse,
            design=root @ structure.design,
            effects=root @ point + step,
            rss=max(squares / unit - float(step @ step), rounding),
        )


def _cox_structure(
    likelihood: PartialLikelihood, family: Family, coordinates: Coordinates
) -> LeastSquares:
    """Only what varies within a risk set can be estimated."""
    regression = likelihood.regression
    rows, weights = regression.sample.size, regression.sample.prior_weights
    information = likelihood.at(np.zeros(coordinates.width), family).information
    if len(information) < coordinates.width:
        raise VCMError(
            "The offset is too large for a log hazard ratio. Did you mean its logarithm?"
        )
    values, directions = np.linalg.eigh(information / (weights @ regression.response))
    roots = np.sqrt(rows * np.where(values > _NO_INFORMATION, values, 0.0))
    working = WorkingProblem(regression, np.zeros(rows), weights)
    return reduced(working, coordinates, roots[:, None] * directions.T, np.zeros(coordinates.width))
