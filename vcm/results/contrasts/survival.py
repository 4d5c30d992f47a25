"""Weighted averages of survival probabilities, with their gradients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from vcm import limits
from vcm.design.arrays.design import Design
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.dummies import dummies
from vcm.engine.structures.survival.hazards import hazard_gradients
from vcm.results.contrasts.linearised import Linearised
from vcm.results.contrasts.means import add_product, unknown_errors
from vcm.results.prediction import NewRows
from vcm.results.survival import given_frailties, subjects_errors


def average_survival(
    design: Design, fit: Fit, rows: NewRows, averaging: Any, times: Array, strata: Indices
) -> Iterator[Linearised]:
    """Yield for each time the averages of the complete rows' chances of surviving past it.

    `averaging` is a sparse matrix with a row of weights for each average. `strata` lists the strata
    whose baseline hazards the results must have gradients for.
    """
    averaging = averaging.tocsc()
    count = averaging.shape[0]
    width = fit.estimates.coordinates.width
    cells = max(count * width, len(rows.strata)) * len(times)
    limits.require_within(cells, limits.DENSE_CELLS, "Cells for the contrasts", "Use fewer times.")
    gradients = np.zeros((count, len(times) * width))
    totals = np.zeros((len(rows.strata), len(times)))
    risks: dict[int, list[tuple[Any, Array]]] = {}
    regression, inputs, at = given_frailties(design, fit, rows, times)
    found = hazard_gradients(
        regression, fit.estimates, inputs, rows.strata, at, rows.extend, strata
    )
    variances = {}
    for part in found:
        totals[part.rows] = part.totals
        slopes = -np.exp(-part.totals)[:, :, None] * part.slopes
        add_product(gradients, averaging[:, part.rows], slopes.reshape(-1, len(times) * width))
        risks.setdefault(part.stratum, []).append((part.rows, part.risks))
        variances[part.stratum] = part.variances
    by_stratum = _side_by_side([risks[one] for one in sorted(risks)], len(totals))
    of_baseline = np.vstack([variances[one] for one in sorted(risks)])
    unknown = unknown_errors(design, fit, rows)
    for at_time, total in enumerate(totals.T):
        of_hazard = averaging @ scipy.sparse.diags(-np.exp(-total))
        of_predictor = of_hazard @ scipy.sparse.diags(total)
        others = [(of_hazard @ by_stratum, of_baseline[:, at_time])]
        if design.groupings:
            errors = subjects_errors(design, fit)
            members = dummies([rows.codes[0] % len(errors)], [len(errors)], np.ones(len(total)))
            others.append((of_predictor @ members, errors**2))
        own = gradients[:, at_time * width : (at_time + 1) * width]
        sizes = np.linalg.norm(own, axis=1)
        values = averaging @ np.exp(-total)
        yield Linearised(values, own, sizes, abs(of_predictor) @ unknown, others=others)


def _side_by_side(strata: list[list[tuple[Any, Array]]], count: int) -> Any:
    """Put the relative risks of each stratum's rows in its own columns of one sparse matrix."""
    blocks = []
    for parts in strata:
        rows = np.concatenate([own for own, _ in parts])
        risks = scipy.sparse.coo_matrix(np.vstack([own for _, own in parts]))
        places = (rows[risks.row], risks.col)
        blocks.append(scipy.sparse.coo_matrix((risks.data, places), (count, risks.shape[1])))
    return scipy.sparse.hstack(blocks, format="csr")
