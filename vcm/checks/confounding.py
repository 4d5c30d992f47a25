"""Choose the omitted terms, or rivals, that could be mistaken for a coefficient's variation.

Suppose that a rival explains a share r^2 of the direction that the test of constancy examines; r^2
is called its tie to the term. Let t be the rival's own statistic when both are in the model.
Leaving the rival out then shifts the test by

    t r / sqrt(1 - r^2)

standard errors. Choosing rivals by t alone would miss weak ones with a large r^2, and bias the
test. So the significance level at which a rival enters rises with r^2: a rival can be chosen for
its association with the response, or for its association with the term.

A rival that would only make the variation more significant is left out, because among many rivals
some always do so by chance. Curvature in the term's own variables also enters if it makes
significant variation clearly insignificant, since either could then be the truth.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from vcm.engine.fitting.solution import Solution
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Block, Regression
from vcm.engine.numerics.arrays import Array, slices_of
from vcm.engine.numerics.linalg import nested_orthonormaliser, project_out, span, standardisation

# These values are our own. Judge a change to one by tests/benchmarks/rival_rules.py.

# A rival whose r^2 is this large has a significance level of 1, so its own test need not be
# significant.
_CLOSE_TIE = 0.8
# The significance levels of the rivals in other covariates are scaled down to sum to at most
# _BUDGET. No level falls below _LEAST_BUDGET divided by the number of rivals. Simulations do not
# need that floor, but real data do: without it, a strong rival with a small r^2 never enters, and
# the variation of RM2 in the Boston model that `select` finds survives although curvature explains
# it.
_BUDGET = 0.4
_LEAST_BUDGET = 0.05
# A rival must lower the chi-squared statistic of the term's variation by at least this much.
_LEAST_EXPLAINED = 0.1
# Curvature explains a term's variation if it raises the uncalibrated p-value from below the first
# of these to above the second. If the two were closer, real variation would be explained away.
_SIGNIFICANT = 0.025
_CLEARLY_INSIGNIFICANT = 0.1
# These weight a curve's linear, quadratic and cubic components when r^2 is computed.
_SHAPE_WEIGHTS = np.array([1.0, 0.7, 0.7])
# Forming cross-products loses half the digits, so a direction whose relative length is below this
# counts as zero.
_RANK_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Addition:
    """The columns that a rival would add to a model.

    `columns` has shape (n, k), or is None for an intercept. Their coefficients vary along `axis`,
    or are constant if that is None.

    An addition that `is_pooled` combines many covariates. It can have a large r^2 with any term, so
    its significance level is always scaled down with those of the other rivals.
    """

    columns: Array | None
    axis: int | None = None
    is_pooled: bool = False


@dataclass(frozen=True, eq=False)
class _RivalEvidence:
    """The evidence for adding one rival to the model.

    `columns` is an orthonormal basis of the rival, and `tie` is its r^2. `p_value` tests the
    rival's own effect. `level` is the significance level at which it enters, before that is scaled
    down for the number of rivals.
    """

    columns: Array
    tie: float = 0.0
    level: float = 0.0
    p_value: float = np.inf


@dataclass(frozen=True, eq=False)
class _ConstancyTest:
    """The test that a term's coefficients are constant, as a least-squares problem.

    `columns` holds the non-constant part of the term's `width` curves, and `target` is the
    response. The rest of the model has been projected out of both. A direction shorter than `floor`
    counts as zero.
    """

    columns: Array
    target: Array
    width: int
    floor: float
    df_resid: float
    rss: float
    known_variance: float | None

    @cached_property
    def directions(self) -> Array:
        return _orthonormalised(self.columns, self.floor)

    @property
    def variance(self) -> float:
        return self.known_variance or self.rss / self.df_resid

    @cached_property
    def log_p_value(self) -> float:
        """The log of the smallest p-value for a line, a cubic and the whole curve, uncalibrated."""
        effects = self.target @ self.directions
        return _smallest_log_p_value(effects / np.sqrt(self.variance), [self.width, 3 * self.width])

    def adjusted_for(self, rival: Array) -> "_ConstancyTest":
        """Return the same test in a model that also has the orthonormal columns of a rival."""
        gained = self.target @ span(project_out(self.directions, rival), _RANK_TOLERANCE)
        return replace(
            self,
            columns=project_out(rival, self.columns),
            target=project_out(rival, self.target),
            df_resid=self.df_resid - rival.shape[1],
            rss=max(self.rss - float(gained @ gained), self.rss / 100),
        )

    def is_explained_by(self, rival: Array) -> bool:
        """Say whether adding a rival's columns makes a significant test clearly insignificant."""
        if not 0 < rival.shape[1] < self.df_resid / 2:
            return False
        is_significant = self.log_p_value < np.log(_SIGNIFICANT)
        return bool(
            is_significant and self.adjusted_for(rival).log_p_value > np.log(_CLEARLY_INSIGNIFICANT)
        )

    def evidence_for(self, columns: Array) -> _RivalEvidence:
        """Compute the r^2, the significance level and the p-value of a rival with these columns."""
        rival = span(columns, self.floor)
        size = rival.shape[1]
        if not 0 < size < self.df_resid / 2:
            return _RivalEvidence(rival)
        weights = np.repeat(_SHAPE_WEIGHTS, self.width)[: self.directions.shape[1]]
        turn, correlations, _ = np.linalg.svd(
            rival.T @ self.directions[:, : len(weights)] * weights
        )
        tie = float(correlations[0] ** 2)
        by_chance = (np.sqrt(size) + np.sqrt(self.width)) ** 2 / self.df_resid / 2
        level = min((max(tie - by_chance, 0) / _CLOSE_TIE) ** 1.5, 1.0)
        # Test what the rival adds to the whole model, starting with its direction that is most
        # correlated with the term.
        beyond = _orthonormalised(project_out(self.directions, rival @ turn), _RANK_TOLERANCE)
        effects = self.target @ beyond / np.sqrt(self.variance)
        # If directions were lost, part of the rival coincides with the term's variation.
        is_spanned = beyond.shape[1] < size
        p_value = (
            0.0
            if is_spanned
            else min(np.sqrt(3) * np.exp(_smallest_log_p_value(effects, [1, 3])), 0.99)
        )
        if p_value < max(level, _LEAST_BUDGET) and not is_spanned:
            weakened = replace(self.adjusted_for(rival), known_variance=self.variance).log_p_value
            if 2 * (weakened - self.log_p_value) < _LEAST_EXPLAINED:
                p_value = np.inf
        return _RivalEvidence(rival, tie, level, p_value)


def _best_rival(
    found: Mapping[int, _RivalEvidence], own: Sequence[int], pooled: Collection[int]
) -> int | None:
    """Return the rival with the smallest ratio of p-value to level, or None if none is below 1.

    The rivals in the term's `own` variables keep their full levels, and the others share a budget.
    """
    shared = [one.level for at, one in found.items() if at not in own]
    share = _BUDGET / max(sum(shared), _BUDGET)
    ratios = {}
    for at, one in found.items():
        # A rival that the data can hardly tell from the term keeps most of its level.
        kept = 1.0 if at in own else share if at in pooled else max(share, one.level**2)
        ratios[at] = one.p_value / max(one.level * kept, _LEAST_BUDGET / len(found))
    return min((at for at in ratios if ratios[at] < 1), key=ratios.__getitem__, default=None)


def _smallest_log_p_value(effects: Array, sizes: Sequence[int]) -> float:
    """Return the smallest log p-value among several chi-squared tests of standardised effects.

    There is a test of the first k effects for each k in `sizes`, and a test of them all.
    """
    if len(effects) == 0:
        return 0.0
    counts = np.minimum([*sizes, len(effects)], len(effects))
    squares = np.cumsum(effects**2)[counts - 1]
    tails = scipy.special.chdtrc(counts, squares)
    return float(np.where(tails > 0, np.log(tails.clip(min=1e-320)), -squares / 2).min())


class Confounding:
    """A quadratic approximation to the log likelihood of a fit with some additional columns.

    It lets rivals be tested and added without refitting the model.
    """

    def __init__(self, solution: Solution, additions: Sequence[Addition]) -> None:
        fit = solution.unpenalised
        coordinates, self._places = _extended_coordinates(fit.coordinates, solution, additions)
        regression = _with_additions(solution, additions, coordinates)
        coefficients = np.zeros(coordinates.width)
        coefficients[: fit.coordinates.width] = solution.coefficients
        working = replace(fit.working, regression=regression)
        score, gram = regression.structure.score_and_gram(
            working, solution.family, coordinates, coefficients
        )
        values, vectors = np.linalg.eigh(gram)
        self._floor = _RANK_TOLERANCE * np.sqrt(values.max())
        kept = values > (self._floor / 10) ** 2
        roots = np.sqrt(values[kept])
        self._design = (vectors[:, kept] * roots).T
        self._target = score @ vectors[:, kept] / roots + self._design @ coefficients
        self._fit = fit
        self._pooled = {at for at, addition in enumerate(additions) if addition.is_pooled}

    def choose(
        self,
        blocks: Sequence[int],
        forced: Sequence[int],
        own: Sequence[int],
        others: Sequence[int],
    ) -> dict[int, float]:
        """Choose, by forward selection, the terms to add before testing that an effect varies.

        `blocks` numbers the coefficient curves that are tested. The other arguments list possible
        additions by number. The `forced` ones enter first. Those in the tested term's `own`
        variables each have a significance level, and the `others` divide one level among them. The
        result maps each chosen addition, in order of entry, to its r^2 when it entered.
        """
        tested, null = self._split(blocks)
        waiting = {at: project_out(null, self._columns(at)) for at in [*forced, *own, *others]}
        fit = self._fit
        test = _ConstancyTest(
            tested,
            project_out(null, self._target),
            len(blocks),
            self._floor,
            fit.df_resid,
            fit.rss,
            fit.working.variance,
        )
        chosen = {}
        while test.directions.size:
            found = {at: test.evidence_for(columns) for at, columns in waiting.items()}
            best = next((at for at in forced if at in waiting), None)
            if best is None:
                best = _best_rival(found, own, self._pooled)
            if best is None:
                waits = (at for at in own if at in found)
                best = next((at for at in waits if test.is_explained_by(found[at].columns)), None)
            if best is None:
                break
            chosen[best] = found[best].tie
            del waiting[best]
            rival = found[best].columns
            test = test.adjusted_for(rival)
            waiting = {at: project_out(rival, columns) for at, columns in waiting.items()}
        return chosen

    def _columns(self, number: int) -> Array:
        return self._design[:, self._places[number]]

    def _split(self, blocks: Sequence[int]) -> tuple[Array, Array]:
        """Return the non-constant columns of these blocks, and a basis for the rest of the model.

        The columns are ordered from the smoothest, and the rest of the model is projected out of
        them.
        """
        coordinates = self._fit.coordinates
        columns = [column for function, column in coordinates.by_function(blocks) if function > 0]
        null = span(np.delete(self._design[:, : coordinates.width], columns, axis=1), self._floor)
        return project_out(null, self._design[:, columns]), null


def _orthonormalised(columns: Array, floor: float) -> Array:
    """Orthonormalise the columns in order, as Gram-Schmidt does, and drop the dependent ones."""
    if columns.shape[1] == 0:
        return columns
    found = columns @ nested_orthonormaliser(columns[None], floor)[0]
    return np.asarray(found[:, found.any(axis=0)])


def _extended_coordinates(
    coordinates: Coordinates, solution: Solution, additions: Sequence[Addition]
) -> tuple[Coordinates, list[slice]]:
    """Add a block for each added column, and also return each addition's slice of coefficients."""
    weights = solution.regression.sample.prior_weights
    covariate = solution.regression.inputs.covariates.shape[1]
    blocks = []
    moments = []
    widths = []
    for addition in additions:
        size = 1 if addition.axis is None else coordinates.axes[addition.axis].basis.size
        if addition.columns is None:
            blocks.append(Block(None, addition.axis))
            moments.append((0.0, 1.0))
            widths.append(size)
            continue
        count = addition.columns.shape[1]
        blocks += [Block(covariate + at, addition.axis) for at in range(count)]
        moments += [standardisation(column, weights, True) for column in addition.columns.T]
        widths.append(size * count)
        covariate += count
    shifts, multipliers = np.reshape(moments, (-1, 2)).T
    extended = replace(
        coordinates,
        blocks=(*coordinates.blocks, *blocks),
        skips=(*coordinates.skips, *[0] * len(blocks)),
        shifts=np.append(coordinates.shifts, shifts),
        multipliers=np.append(coordinates.multipliers, multipliers),
    )
    return extended, slices_of([coordinates.width, *widths])[1:]


def _with_additions(
    solution: Solution, additions: Sequence[Addition], coordinates: Coordinates
) -> Regression:
    regression = solution.regression
    added = [one.columns for one in additions if one.columns is not None]
    inputs = replace(
        regression.inputs, covariates=np.hstack([regression.inputs.covariates, *added])
    )
    return replace(regression, inputs=inputs, blocks=coordinates.blocks)
