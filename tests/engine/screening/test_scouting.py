"""A scout's gains, against least squares with constant coefficients."""

import numpy as np
import pandas as pd
from helpers import problem_of, residuals
from numpy.testing import assert_allclose

from vcm.engine.screening.scouting import scout
from vcm.report.progress import ProgressBar

ROWS = 4000
PENALTY = 12.0


def test_the_gains_of_a_hidden_term_and_of_a_pair():
    generator = np.random.default_rng(0)
    x = generator.standard_normal((ROWS, 4))
    x[:, 1] += 2 * x[:, 0]
    x[:, 3] += 2 * x[:, 2]
    weights = generator.uniform(0.2, 1.8, ROWS)
    y = 0.2 * (x[:, 1] - 2 * x[:, 0] + x[:, 3] - 1.5 * x[:, 2]) + generator.standard_normal(ROWS)
    data = pd.DataFrame({"y": y, "w": generator.random(ROWS)})
    problem = problem_of("y ~ vc(. | w)", data, features=x, weights=weights)

    def left_by(*columns):
        return residuals(np.column_stack([np.ones(ROWS), x[:, columns]]), y, weights)

    def gain(*columns):
        return np.sum(left_by(0) ** 2) - np.sum(left_by(0, *columns) ** 2)

    leads = scout(problem, [0], [2], left_by(0), PENALTY, ProgressBar(False))
    assert_allclose(leads.hidden[1], gain(1) - PENALTY, rtol=1e-6)
    assert_allclose(leads.paired[3], gain(2, 3) - 2 * PENALTY, rtol=1e-6)
    assert_allclose(leads.joint[3], gain(2, 3) - gain(2) - PENALTY, rtol=0.02)
    assert (leads.partners[3], leads.nearest[1]) == (2, 0)
