"""The group SCAD solver against the stationarity conditions of the paper's objective (35)."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import problem_of, residuals, splines, tensor
from numpy.testing import assert_allclose

import vcm
from vcm.engine.selection.path import penalised_groups
from vcm.engine.selection.penalties import Scad
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.solver import GroupSolver

BOSTON = ["RM2", "AGE", "TAX", "PTRATIO", "CRIM", "NOX2", "logLSTAT", "logRAD", "INDUS"]


def solver_for(data, names, weights=None):
    problem = problem_of(f"y ~ vc({' + '.join(names)} | w)", data, weights=weights)
    pool = Pool(problem, problem.linear.base, range(len(names)))
    groups, _ = penalised_groups(pool, "curve", pool.splines(list(pool.candidates)))
    target = pool.target / np.sqrt(len(data))
    return GroupSolver(list(groups.values()), target, np.ones(len(names)), Scad(3.7)), pool


def spline_coefficients(solver, pool, theta):
    """Each term's gamma on the plain B-splines, in the covariate's own units."""
    gammas = []
    for number, place in enumerate(solver.slices):
        candidate, rows = pool.candidates[number], pool.problem.sample.size
        contribution = solver.design[:, place] @ theta[place] * np.sqrt(rows)
        ordered = np.linalg.lstsq(pool.blocks[number], contribution, rcond=None)[0]
        gammas.append(candidate.axis.ordering @ ordered * candidate.multipliers[0])
    return gammas


def slope(norm, lam, a=3.7):
    return lam if norm <= lam else max(a * lam - norm, 0) / (a - 1)


def cases():
    boston = vcm.datasets.boston()
    yield boston.assign(y=np.log(boston.MV), w=boston.logDIS), BOSTON, None
    simulated = vcm.datasets.simulate(3, p=12, t1=3, t2=1).data
    yield simulated, list(simulated.columns[2:]), None
    yield simulated, list(simulated.columns[2:]), np.random.default_rng(0).uniform(0.3, 3, 400)


@pytest.mark.parametrize(
    ("data", "names", "weights"), list(cases()), ids=["boston", "example", "weights"]
)
def test_path_is_stationary_for_the_printed_objective(data, names, weights):
    solver, pool = solver_for(data, names, weights)
    n, basis = len(data), splines(data.w)
    roots = np.ones(n) if weights is None else np.sqrt(weights / weights.mean())
    blocks = [tensor(basis, data[name]) for name in names]
    metric = np.linalg.cholesky((basis.T * roots**2) @ basis / n)  # |gamma|_B = |metric' gamma|
    theta, sizes = np.zeros(solver.design.shape[1]), set()
    top = solver.entry_lambdas().max()
    for lam in np.geomspace(top, 1e-5 * top, 40):
        theta, converged = solver.solve(lam, theta)
        assert converged
        gammas = spline_coefficients(solver, pool, theta)
        partial = data.y - sum(block @ gamma for block, gamma in zip(blocks, gammas, strict=True))
        residual = residuals(basis, partial, weights) * roots
        for name, block, gamma in zip(names, blocks, gammas, strict=True):
            gradient = np.linalg.solve(metric, 2 * block.T @ residual / n)
            curve, slack = metric.T @ gamma, 1e-7 * data[name].std()
            norm = np.linalg.norm(curve)
            if norm == 0:
                assert np.linalg.norm(gradient) <= lam + slack
            else:
                assert_allclose(gradient, slope(norm, lam) * curve / norm, rtol=0, atol=slack)
        sizes.add(np.count_nonzero(solver.norms(theta)))
    assert len(sizes) > 4


def test_lambda_zero_is_least_squares():
    data, names, _ = next(cases())
    solver, pool = solver_for(data, names)
    theta, converged = solver.solve(0.0, np.zeros(solver.design.shape[1]))
    expected = vcm.fit(f"y ~ vc({' + '.join(names)} | w)", data, smooth=False).params[7:]
    assert converged
    assert_allclose(np.concatenate(spline_coefficients(solver, pool, theta)), expected, rtol=1e-6)


@pytest.mark.parametrize("z", [0.3, 0.8, 1.4, 3.0, 5.0])
def test_one_column_groups_equal_scad_thresholding(z):
    # With the loss RSS / 2n, Fan and Li's rule applies as printed.
    lam, a = 0.5, 3.7
    solver = GroupSolver([np.array([[0.5**0.5]])], np.array([z * 0.5**0.5]), np.ones(1), Scad(a))
    soft, tapered = max(z - lam, 0), ((a - 1) * z - a * lam) / (a - 2)
    expected = soft if z <= 2 * lam else tapered if z <= a * lam else z
    assert_allclose(solver.solve(lam, np.zeros(1))[0], [expected], atol=1e-8)


def test_nothing_is_selected_above_the_largest_lambda(data):
    def path(**settings):
        control = vcm.Control.paper(**settings)
        return vcm.select("y ~ vc(a + b + c | w)", data, method="scad", control=control).bic_path

    top = path()["lambda"][0]
    assert path(lambdas=[2 * top, 1.0001 * top])["size"].tolist() == [0, 0]
    with pytest.warns(vcm.VCMWarning, match="smallest lambda"):
        assert path(lambdas=[0.999 * top])["size"].tolist() == [1]


def test_bic_is_the_printed_one(data):
    control = vcm.Control.paper(lambdas=[0])
    best = vcm.select("y ~ vc(a + b + c | w)", data, method="scad", control=control)
    expected = 200 * np.log(np.mean(best.resid**2)) + 3 * 7 * np.log(200)
    assert_allclose(best.bic_path.bic, [expected])


def test_a_solver_that_does_not_converge_says_so(data, monkeypatch):
    monkeypatch.setattr("vcm.engine.selection.solver._MOST_ITERATIONS", 1)
    with pytest.warns(vcm.VCMWarning, match="did not converge"):
        best = vcm.select("y ~ vc(a + b + c | w)", data)
    assert "did not converge" in " ".join(best.summary().notes)


def test_the_solver_takes_another_penalty():
    class Lasso:
        def value(self, norms, lambdas):
            return lambdas * norms

        def slope(self, norms, lambdas):
            return lambdas

        def curvature(self, norms, lambdas):
            return 0 * norms

    generator = np.random.default_rng(0)
    design = generator.standard_normal((50, 6)) + generator.standard_normal((50, 1))
    target = design @ [2, 0, -1, 0, 0, 0.3] + generator.standard_normal(50)
    theta, converged = GroupSolver(np.hsplit(design, 6), target, np.ones(6), Lasso()).solve(
        30.0, np.zeros(6)
    )
    expected = sm.OLS(target, design).fit_regularized(alpha=30 / 100, cnvrg_tol=1e-14, maxiter=999)
    assert converged
    assert 0 < np.count_nonzero(theta) < 6
    assert_allclose(theta, expected.params, atol=1e-6)


def test_scads_slope_and_curvature_are_its_derivatives():
    penalty, norms, lambdas = Scad(3.7), np.array([0.2, 0.7, 1.5, 2.5]), np.full(4, 0.5)
    for function, derivative in (penalty.value, penalty.slope), (penalty.slope, penalty.curvature):
        change = function(norms + 1e-6, lambdas) - function(norms - 1e-6, lambdas)
        assert_allclose(change / 2e-6, derivative(norms, lambdas), atol=1e-8)
