"""The lasso and ridge members of an average, its folds and weights, and hard wide data."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import problem_of
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import vcm
from vcm.engine.averaging import ridge
from vcm.engine.averaging.base_terms import base_trainings
from vcm.engine.averaging.curves import Member
from vcm.engine.averaging.stacking import stacking_weights
from vcm.engine.averaging.standard_columns import StandardColumns
from vcm.engine.screening.folds import row_folds
from vcm.engine.screening.lasso_path import lasso_path
from vcm.engine.screening.validation import Validation

FORMULA = "y ~ vc(. | w)"
LEFT_SIDES = {"gaussian": "y", "binomial": "y", "poisson": "y", "cox": "Surv(y, died)"}


def study(family="gaussian", rows=100, columns=60, seed=0):
    """Columns that share three factors, one of which drives the response."""
    generator = np.random.default_rng(seed)
    factors = generator.standard_normal((rows, 3))
    x = factors[:, np.arange(columns) % 3] + 2 * generator.standard_normal((rows, columns))
    signal = factors[:, 0]
    data = pd.DataFrame({"w": generator.integers(20, 70, rows)})
    if family == "cox":
        times = generator.exponential(np.exp(-signal))
        return data.assign(y=times.clip(max=2), died=times < 2), x
    y = {
        "gaussian": signal + 0.3 * generator.standard_normal(rows),
        "binomial": generator.logistic(4 * signal - 2) > 0,
        "poisson": generator.poisson(np.exp(signal)),
    }[family]
    return data.assign(y=1.0 * y), x


def averaged(family, data, x, **options):
    formula = f"{LEFT_SIDES[family]} ~ vc(. | w)"
    return vcm.average(formula, data, features=x, family=family, **options)


def pieces(family="gaussian"):
    data, x = study(family)
    problem = problem_of(f"{LEFT_SIDES[family]} ~ vc(. | w)", data, features=x, family=family)
    training = base_trainings(problem, np.zeros(len(x)))[0]
    source = problem.candidates.sets[0].source
    columns = StandardColumns(source, x.mean(axis=0), problem.candidates.axes[0], 0)
    return data, (x - x.mean(axis=0)) / x.std(axis=0), training, columns


def test_the_lasso_agrees_with_scikit_learn():
    data, z, training, _ = pieces()
    penalties = np.geomspace(40, 4, 8)
    *_, (predictor, _) = lasso_path(training, z, np.ones(60, bool), penalties)
    assert_allclose(predictor, Lasso(4 / 100, tol=1e-10).fit(z, data.y).predict(z), atol=0.01)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_the_lasso_meets_the_conditions_for_a_minimum(family):
    _, z, training, _ = pieces(family)
    penalties = np.geomspace(20, 3, 8)
    *_, (predictor, (active, values)) = lasso_path(training, z, np.ones(60, bool), penalties)
    gradient = training.expansion(predictor, z).gradient
    assert len(active) > 5
    assert_allclose(gradient[active], 3 * np.sign(values), atol=0.4)
    assert np.abs(gradient).max() < 3.4


@pytest.mark.parametrize("most_rows", [0, 2000])
def test_ridge_is_the_textbook_estimate_whether_or_not_it_streams(most_rows, monkeypatch):
    data, z, training, columns = pieces()
    monkeypatch.setattr(ridge, "_MOST_ROWS_KEPT", most_rows)
    monkeypatch.setattr(ridge, "_PENALTIES", np.array([0.1]))
    validation = Validation.of(training, [np.arange(100) < 80])
    constant, _ = ridge.ridge_members([columns], [validation, validation])
    penalty = 0.1 * np.linalg.norm(z, 2) ** 2
    expected = np.linalg.solve(z.T @ z + penalty * np.eye(60), z.T @ data.y)
    deviations = columns.source.take(np.arange(60)).std(axis=0)
    assert_allclose(constant.curves[0].coefficients[:, 0] * deviations, expected, atol=1e-6)


def test_stacking_finds_the_mixture_that_made_the_response():
    data, z, training, _ = pieces()
    validation = Validation.of(training, [np.arange(100) % 2 == fold for fold in (0, 1)])
    errors = [0.7 * z[:, 0], -0.3 * z[:, 0], 3 * z[:, 1]]
    members = [Member([], np.tile(data.y + 0.01 * z[:, 2] + one, (2, 1))) for one in errors]
    assert_allclose(stacking_weights(validation, members), [0.3, 0.7, 0], atol=0.03)


def test_folds_hold_whole_groups_and_share_the_events():
    data, x = study("binomial")
    problem = problem_of(FORMULA, data, features=x, family="binomial")
    assert np.ptp(np.bincount(row_folds(problem, 5, np.random.default_rng(0)), data.y)) <= 1
    problem = problem_of(FORMULA, data, features=x, groups=np.arange(100) // 4)
    assert not np.ptp(row_folds(problem, 5, np.random.default_rng(0)).reshape(25, 4), axis=1).any()


@pytest.mark.slow
@pytest.mark.parametrize("family", LEFT_SIDES)
def test_the_order_of_the_rows_changes_nothing(family):
    data, x = study(family)
    order = np.random.default_rng(1).permutation(len(x))
    plain, shuffled = averaged(family, data, x), averaged(family, data.iloc[order], x[order])
    assert_allclose(shuffled.fittedvalues.sort_index(), plain.fittedvalues, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_spread_signal_is_predicted_as_well_as_by_ridge():
    data, x = study(rows=1100, columns=600)
    model = averaged("gaussian", data[:100], x[:100])
    band = model.predict(data[100:], "prediction", features=x[100:], extrapolate="linear")
    assert np.mean((data.y[100:] - band.fit) ** 2) < 0.17
    assert 0.9 < data.y[100:].between(band.lower, band.upper).mean() < 0.99
    assert "spread over many candidates" in " ".join(str(model.summary()).split())
    model = averaged("gaussian", data[:100].assign(y=x[:100, 0] + x[100:200, 1]), x[:100])
    assert "spread over" not in " ".join(str(model.summary()).split())


@pytest.mark.slow
def test_a_separable_response_gives_a_sound_fit_and_selects_no_permuted_copy():
    data, x = study("binomial", rows=1100, columns=600)
    x[:, :9:3] += 6 * (data.y.to_numpy()[:, None] - 0.5)
    x = np.hstack([x, x[np.random.default_rng(0).permutation(1100)]])
    model = averaged("binomial", data[:100], x[:100])
    chances = model.predict(data[100:], features=x[100:], extrapolate="linear")
    assert np.mean((data.y[100:] - chances) ** 2) < 0.25 * data.y.var()
    assert model.inclusion[600:].max() < 0.5


@pytest.mark.slow
def test_the_curves_add_up_to_the_predictions():
    data, x = study(columns=12)
    model = averaged("gaussian", data, x)
    curves = model.curves(at=[40], terms=list(model.inclusion.index)).estimate.to_numpy()
    found = model.predict({"w": [40, 40]}, features=x[:2])
    assert_allclose(found[1] - found[0], curves @ (x[1] - x[0]))


@pytest.mark.slow
def test_a_sparse_matrix_predicts_as_a_dense_one():
    data, x = study(columns=30)
    x *= np.abs(x) > 2
    dense, sparse = (averaged("gaussian", data, one) for one in (x, scipy.sparse.csc_matrix(x)))
    assert_allclose(sparse.fittedvalues, dense.fittedvalues, atol=1e-5)


def test_too_few_groups_to_cross_validate_are_said():
    data, x = study(columns=6)
    with pytest.warns(vcm.VCMWarning, match="too few events or groups"):
        model = averaged("gaussian", data, x, groups=np.arange(100) % 4)
    assert "Weights" not in str(model.summary())
