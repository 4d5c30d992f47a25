"""Maximum likelihood effect sizes for the strongest terms, in place of the one-step estimates.

Each term is fitted together with the base model: once with a constant effect, and again with an
effect that is linear in the exposure.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vcm.engine.families.many_fits import ManyLikelihoods
from vcm.engine.fitting.newton import maximise
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.linalg import span
from vcm.engine.numerics.threads import thread_map
from vcm.engine.scan.tester import Findings, Tester
from vcm.engine.screening.problem import Problem

# These values are our own. Judge a change to one by tests/benchmarks/scans.py.

# The number of terms to refit is this budget over the number of rows, within the next two bounds.
_ROWS_FITTED = 1_000_000
_FEWEST = 20
_MOST = 500
_TOLERANCE = 1e-10
# Terms are fitted together for at most so many steps, in batches whose designs have so many cells.
_MOST_STEPS = 12
_CELLS = 300_000
# A coefficient whose standard error has grown by this factor is diverging to infinity.
_DIVERGED = 100.0


def refit_leading(problem: Problem, tester: Tester, findings: Findings) -> Mask:
    """Refit the strongest terms, update `findings` in place, and return a mask of those terms."""
    sizes = findings.sizes
    is_exact = np.zeros(len(sizes.estimate), dtype=bool)
    numbers = _leading(findings, problem.sample.size)
    fits = _ExactSizes(problem, tester)
    axes = [axis.straightened() for axis in problem.candidates.axes]
    own_axes = np.array([one.axis for one in problem.candidates.sets])[problem.candidates.owners]
    candidates = problem.candidates.read(numbers.tolist())
    multipliers = np.array([one.multipliers[0] for one in candidates])
    for index, axis in enumerate(axes):
        places = np.flatnonzero(own_axes[numbers] == index)
        own = numbers[places]
        is_exact[own] = True
        wanted = [(sizes.estimate, sizes.se, 1.0)]
        if axis.line_slope is not None:
            wanted.append((sizes.slope, sizes.slope_se, axis.line_slope))
        functions = axis.functions[:, : len(wanted)].T
        found = fits([candidates[place].columns[:, 0] for place in places], functions)
        for (estimates, errors, slope), (estimate, error) in zip(wanted, found, strict=True):
            units = multipliers[places] * slope
            is_wanted = ~np.isnan(estimates[own])
            is_exact[own] &= ~is_wanted | (error * np.abs(units) < _DIVERGED * errors[own])
            is_kept = is_wanted & is_exact[own]
            estimates[own[is_kept]] = (estimate * units)[is_kept]
            if tester.units is None:
                errors[own[is_kept]] = (error * np.abs(units))[is_kept]
    return is_exact


def _leading(findings: Findings, rows: int) -> Indices:
    sizes = findings.sizes
    statistics = findings.statistics
    strengths = np.fmax(statistics.level, statistics.trend)
    strengths[np.isnan(sizes.estimate)] = -1.0
    count = int(np.clip(_ROWS_FITTED // rows, _FEWEST, _MOST))
    best = np.argsort(-strengths, kind="stable")[:count]
    return best[strengths[best] >= 0]


class _ExactSizes:
    def __init__(self, problem: Problem, tester: Tester) -> None:
        fit = problem.linear.fit
        assert fit is not None
        self._regression = problem.rows.regression
        self._family = fit.family
        held = problem.candidates.designs(problem.held).values()
        design = np.hstack([problem.linear.base_design(), *held])
        self._base = span(design, problem.floor) * np.sqrt(len(design))
        self._offset = self._regression.inputs.offset + fit.own_part
        self._likelihoods = self._regression.structure.many_likelihoods(
            self._regression, fit.family
        )
        self._dispersion = problem.working.mean_weight / tester.tests.scale

    def __call__(self, columns: list[Array], functions: Array) -> Array:
        """Fit the base with each column times the first of the `functions`, then the first two.

        Return the last coefficient of each fit and its standard error, with the shape (functions,
        2, columns).
        """
        step = max(_CELLS // (self._base.size + functions.size), 1)
        batches = [np.array(columns[at : at + step]) for at in range(0, len(columns), step)]
        work = partial(self._together, functions)
        parts = map(work, batches) if self._likelihoods is None else thread_map(work, batches)
        return np.concatenate([np.zeros((len(functions), 2, 0)), *parts], axis=2)

    def _together(self, functions: Array, columns: Array) -> Array:
        """Fit a batch by full Newton steps. A term for which those fail is fitted alone."""
        found = np.full((len(functions), 2, len(columns)), np.nan)
        own = columns[:, None] * functions
        if self._likelihoods is not None:
            base = np.broadcast_to(self._base.T, (len(own), *self._base.T.shape))
            designs = np.concatenate([base, own], axis=1)
            with np.errstate(all="ignore"):
                for shape, fit in enumerate(self._nested_fits(self._likelihoods, designs)):
                    found[shape] = fit
        for shape, term in np.argwhere(np.isnan(found).any(axis=1)):
            found[shape, :, term] = self._alone(own[term, : shape + 1].T)
        return found

    def _nested_fits(self, likelihoods: ManyLikelihoods, designs: Array) -> Iterator[Array]:
        """Free the columns after the base one by one, and yield each one's estimates and errors.

        They are NaN if a step raised the deviance, or if the fit did not soon converge.
        """
        points = np.zeros(designs.shape[:2])
        here = likelihoods(designs, np.tile(self._offset, (len(designs), 1)))
        is_sound = np.ones(len(designs), dtype=bool)
        for width in range(self._base.shape[1] + 1, designs.shape[1] + 1):
            for count in range(_MOST_STEPS + 1):
                is_sound &= np.isfinite(here.deviances + here.informations.sum(axis=(1, 2)))
                informations = here.informations[:, :width, :width]
                informations = np.where(is_sound[:, None, None], informations, np.eye(width))
                gradients = here.gradients[:, :width]
                steps, variances = _step_and_last_variance(informations, gradients)
                # A rough estimate will do for a dispersion that is unknown.
                dispersion = self._family.dispersion or here.deviances / designs.shape[2]
                is_done = np.sum(steps * gradients, axis=1) <= _TOLERANCE * dispersion
                active = np.flatnonzero(is_sound & ~is_done)
                if len(active) == 0 or count == _MOST_STEPS:
                    break
                points[active, :width] += steps[active]
                some = designs if len(active) == len(designs) else designs[active]
                there = likelihoods(some, self._offset + (points[active, None] @ some)[:, 0])
                before = here.deviances[active]
                is_sound[active] = there.deviances < before + 1e-7 * (1 + np.abs(before))
                for whole, part in zip(here, there, strict=True):
                    whole[active] = part
            fits = [points[:, width - 1], np.sqrt(np.abs(variances) * self._dispersion)]
            yield np.where(is_sound & is_done, fits, np.nan)

    def _alone(self, columns: Array) -> tuple[float, float]:
        """Fit the base and these columns; return the last coefficient and its standard error."""
        columns = np.hstack([self._base, columns])
        likelihood = self._regression.structure.likelihood(
            self._regression, self._family, columns, self._offset
        )
        point, found = maximise(likelihood, self._family, [np.zeros(columns.shape[1])], _TOLERANCE)
        variance = _step_and_last_variance(found.information[None], found.gradient[None])[1][0]
        return float(point[-1]), float(np.sqrt(abs(variance) * self._dispersion))


def _step_and_last_variance(informations: Array, gradients: Array) -> tuple[Array, Array]:
    """Return each model's Newton step, and the variance of its last coefficient."""
    identity = np.eye(gradients.shape[1])
    # A ridge allows for unidentified columns in the base, such as an intercept in Cox's model.
    ridges = 1e-13 * np.einsum("kaa->k", informations)[:, None, None] + 1e-300
    right = np.stack([gradients, np.broadcast_to(identity[-1], gradients.shape)], axis=2)
    solved = np.linalg.solve(informations + ridges * identity, right)
    return solved[:, :, 0], solved[:, -1, 1]
