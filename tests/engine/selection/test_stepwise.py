"""Each finishing step reaches a better model that the others cannot."""

import itertools
from itertools import islice

import numpy as np
import pytest
from helpers import problem_of, sample

from vcm.engine.selection.criterion import Criterion
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.size_cap import SizeCap
from vcm.engine.selection.stepwise import Stepwise


def descent(data, start):
    problem = problem_of("y ~ vc(a + b + c | w)", data)
    pool = Pool(problem, problem.linear.base, range(3))
    criterion = Criterion(len(data), search_penalty=2 * np.log(1000))
    stepwise = Stepwise(None, SizeCap(problem, problem.linear.base.shape[1], None))
    moves = list(stepwise.descend(pool, criterion, start))
    return [move.action for move in moves], dict(moves[-1].model.shapes) if moves else start


@pytest.fixture
def data():
    """y is 2 a, with noise. b is so like a that, beside b, a does not pay for itself."""
    data, generator = sample(), np.random.default_rng(1)
    data["b"] = data.a + 0.1 * generator.standard_normal(200)
    return data.assign(y=2 * data.a + generator.standard_normal(200))


@pytest.mark.parametrize(
    ("start", "action"),
    [({1: 1}, "swap"), ({}, "add"), ({0: 1, 2: 1}, "drop"), ({0: 7}, "reshape")],
)
def test_one_step_leads_to_the_true_model(data, start, action):
    assert descent(data, start) == ([action], {0: 1})


def test_the_true_model_stays(data):
    assert descent(data, {0: 1}) == ([], {0: 1})


def test_any_term_may_be_swapped(data):
    data["y"] += 2 * data.c
    assert descent(data, {1: 1, 2: 1}) == (["swap"], {2: 1, 0: 1})


def test_a_term_that_failed_the_check_is_not_added_again(data, monkeypatch):
    # Each term passes on entering, and then fails.
    answers = itertools.cycle([0.0, 1.0])
    monkeypatch.setattr("vcm.engine.selection.stepwise.Stepwise._p_value", lambda *_: next(answers))
    problem = problem_of("y ~ vc(a | w)", data)
    pool = Pool(problem, problem.linear.base, [0])
    moves = Stepwise(0.5, SizeCap(problem, 7, None)).descend(pool, Criterion(200, 9), {})
    assert 2 <= len(list(islice(moves, 50))) < 50
