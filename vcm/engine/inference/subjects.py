"""Predictions for particular subjects, and their errors. A code of -1 is a new subject."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from vcm.engine.inference.estimates import Estimates
from vcm.engine.model.dependence import RandomTerm, Variances
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.model.whitening import Whitener
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import row_chunks

_PROBE_CELLS = 20_000_000


def subject_shifts(
    terms: Sequence[RandomTerm], effects: Sequence[Array], inputs: Inputs, codes: Sequence[Indices]
) -> list[Array]:
    """What each random term adds to each row's prediction."""
    return [
        np.where(
            own >= 0, np.einsum("ij,ij->i", term.values(inputs.covariates), predicted[own]), 0.0
        )
        for term, predicted, own in zip(terms, effects, codes, strict=True)
    ]


def unseen_variance(
    terms: Sequence[RandomTerm], variances: Variances, inputs: Inputs, codes: Sequence[Indices]
) -> Array:
    """What the unknown effects of new subjects add, in units of the error variance."""
    total = np.zeros(len(inputs.offset))
    for term, factor, own in zip(terms, variances.factors, codes, strict=True):
        total += np.sum((term.values(inputs.covariates) @ factor) ** 2, axis=1) * (own < 0)
    return total


def subject_errors(
    regression: Regression,
    estimates: Estimates,
    variances: Variances,
    scale: float,
    inputs: Inputs,
    codes: Sequence[Indices],
    extend: bool,
) -> Array:
    """The standard errors of predictions that include the subjects' effects (Henderson's).

    `scale` is the error variance of a row of the mean weight.
    """
    weights, coordinates = regression.sample.prior_weights, estimates.coordinates
    whitener = Whitener(regression, np.sqrt(weights / weights.mean()), variances)
    loadings = whitener.loadings(inputs.covariates, codes)
    # An error in the curves is partly made good by the subject's own predicted effect.
    contrasts = coordinates.matrix(inputs, extend) - loadings @ whitener.predicted(
        coordinates.matrix(regression.inputs)
    )
    fixed = np.einsum("ij,ij->i", contrasts @ estimates.covariance, contrasts)
    return np.sqrt(fixed.clip(min=0) + scale * _quadratic_forms(whitener, loadings))


def _quadratic_forms(whitener: Whitener, rows: Any) -> Array:
    """``a' P^-1 a`` for each sparse row a, P being the precision of the random effects.

    Effects that no data connect are independent, so one solve serves a column of each such set.
    """
    from scipy.sparse.csgraph import connected_components

    sets = connected_components(whitener.precision, directed=False)[1]
    order, places = np.argsort(sets, kind="stable"), np.empty(len(sets), dtype=np.intp)
    places[order] = np.arange(len(sets)) - np.searchsorted(sets[order], sets[order])
    together = (abs(rows).T @ abs(rows)).tocoo()
    first, second = (
        side[sets[together.row] == sets[together.col]] for side in (together.row, together.col)
    )
    entries, needed = np.zeros(len(first)), np.unique(places[second])
    step = max(_PROBE_CELLS // len(sets), 1)
    for some in (needed[start : start + step] for start in range(0, len(needed), step)):
        solved, wanted = (
            whitener.solve(1.0 * (places[:, None] == some)),
            np.isin(places[second], some),
        )
        entries[wanted] = solved[first[wanted], np.searchsorted(some, places[second[wanted]])]
    inverse = scipy.sparse.csr_matrix((entries, (first, second)), shape=whitener.precision.shape)
    parts = (rows[at] for at in row_chunks(rows.shape[0], 64))
    return np.concatenate(
        [np.asarray((part @ inverse).multiply(part).sum(axis=1)).ravel() for part in parts]
    )
