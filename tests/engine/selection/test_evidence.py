"""The robust check holds its level where an F test does not."""

import numpy as np
import pandas as pd
import pytest
from helpers import problem_of
from scipy import stats

import vcm
from vcm.engine.selection.evidence import reverse_p_value
from vcm.engine.selection.pool import Pool


def null_p_values(data, noise, **options):
    problem = problem_of("y ~ vc(. | w)", data, features=noise, **options)
    pools = (Pool(problem, problem.linear.base, [n]) for n in range(noise.shape[1]))
    return np.array([reverse_p_value(pool, {}, n, 1) for n, pool in enumerate(pools)])


def test_covariates_may_spread_most_where_the_errors_do():
    generator = np.random.default_rng(0)
    w = generator.uniform(size=400)
    spread = 0.3 + 2 * w**2
    data = pd.DataFrame({"w": w, "y": spread * generator.standard_normal(400)})
    noise = spread[:, None] * generator.standard_normal((400, 600))
    assert 0.02 < np.mean(null_p_values(data, noise) < 0.05) < 0.08


def test_a_covariate_of_the_cluster_counts_once_a_cluster():
    generator, subject = np.random.default_rng(0), np.arange(400) // 8
    y = 2 * generator.standard_normal(50)[subject] + generator.standard_normal(400)
    data = pd.DataFrame({"w": generator.uniform(size=400), "y": y})
    noise = generator.standard_normal((50, 600))[subject]
    assert 0.02 < np.mean(null_p_values(data, noise, groups=subject) < 0.05) < 0.08


def test_one_level_of_a_factor_may_belong_to_whole_clusters():
    generator, subject = np.random.default_rng(0), np.arange(400) // 8
    y = 2 * generator.standard_normal(50)[subject] + generator.standard_normal(400) > 0
    data = pd.DataFrame({"w": generator.uniform(size=400), "y": y})
    for number in range(150):
        is_whole = (generator.uniform(size=50) < 0.4)[subject]
        data = data.assign(
            **{f"g{number}": np.where(is_whole, "r", generator.choice([*"pq"], 400))}
        )
        data = data.copy()
    problem = problem_of("y ~ vc(. | w)", data, groups=subject, family="binomial")
    pools = (Pool(problem, problem.linear.base, [n]) for n in range(150))
    p_values = np.array([reverse_p_value(pool, {}, n, 1) for n, pool in enumerate(pools)])
    assert np.mean(p_values < 0.02) < 0.05


def test_p_values_are_uniform_for_plain_data():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"w": generator.uniform(size=200), "y": generator.standard_normal(200)})
    p_values = null_p_values(data, generator.standard_normal((200, 600)))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def rejections(p_values):
    return np.mean(np.asarray(p_values) < 0.05)


def test_weights_that_are_not_precisions():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"w": generator.uniform(size=300), "y": generator.standard_normal(300)})
    noise, weights = generator.standard_normal((300, 600)), generator.lognormal(0, 1, 300)
    assert 0.02 < rejections(null_p_values(data, noise, weights=weights)) < 0.08


def test_the_weights_say_which_rows_count(data):
    weights = np.where(data.index < 50, 100.0, 1.0)
    data["y"] = np.where(data.index < 50, data.c, 0) + data.a / np.sqrt(weights) * 10
    assert null_p_values(data[["y", "w"]], data[["c"]].to_numpy(), weights=weights)[0] < 1e-3


def test_a_factor_is_tested_on_all_its_columns():
    generator, p_values = np.random.default_rng(0), []
    for _ in range(200):
        data = {"w": generator.uniform(size=100), "y": generator.standard_normal(100)}
        problem = problem_of("y ~ vc(g | w)", data | {"g": generator.choice(list("pqrs"), 100)})
        pool = Pool(problem, problem.linear.base, [0])
        p_values.append(reverse_p_value(pool, {}, 0, 1))
    assert 0.44 < np.mean(p_values) < 0.56


@pytest.mark.parametrize("sign", [-1, 1])
def test_one_wild_row_cannot_decide(data, sign):
    data.loc[0, ["y", "c"]] = 400 * sign, 8
    assert null_p_values(data[["y", "w"]], data[["c"]].to_numpy())[0] > 0.005


def test_rare_events_are_not_taken_for_outliers():
    generator = np.random.default_rng(0)
    x = generator.standard_normal((3000, 100))
    y = generator.random(3000) < 1 / (1 + np.exp(4.3 - 0.9 * x[:, 0]))
    data = {"y": y, "w": generator.random(3000)}
    assert vcm.select("y ~ vc(. | w)", data, features=x, family="binomial").selected == ["x0"]


def test_short_episodes_do_not_hide_an_effect_along_follow_up_time():
    generator = np.random.default_rng(0)
    x = generator.standard_normal((300, 5))
    t = generator.exponential(size=300)
    data = {"t": np.where(t < 0.5, t, 0.5 + (t - 0.5) / np.exp(x[:, 0])), "died": np.ones(300)}
    assert vcm.select("Surv(t, died) ~ vc(. | t, df=15)", data, features=x).selected == ["x0"]
