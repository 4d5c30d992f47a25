"""The language in which kernels are written, against NumPy, and vcm without a compiler."""

import sys
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vcm
from vcm.engine.numerics.compiling import choice
from vcm.engine.numerics.compiling.flow import Variable, loop, when
from vcm.engine.numerics.compiling.kernels import kernel
from vcm.engine.numerics.compiling.values import LANES, exp, log, maximum, over_lanes, splat
from vcm.engine.screening.batches import MISSING_CALL
from vcm.engine.screening.kernels.decoding import mark_missing
from vcm.tables.wide.packed_calls import PackedCalls


class Numbers(NamedTuple):
    values: Any
    count: Any


@kernel
def summarise(numbers, scale, found, *, least):
    total, highest, many = Variable(splat(0.0)), Variable(splat(-np.inf)), Variable(0)
    for at in loop(0, numbers.count, LANES):
        own = numbers.values.vector(at).astype(np.float64)
        total.value += own if scale is None else own * scale
        highest.value = maximum(highest.value, own)
    for at in loop(numbers.count):
        with when(numbers.values[at] >= least):
            many.value += 1
    found[0] = over_lanes(add, total.value)
    found[1] = over_lanes(maximum, highest.value)
    found[2] = many.value.astype(np.float64)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_a_kernel_is_compiled_for_each_type_and_constant(dtype):
    values, found = np.arange(-20, 20).astype(dtype), np.zeros(3)
    summarise(Numbers(values, 40), None, found, least=0)
    assert found.tolist() == [-20, 19, 20]
    summarise(Numbers(values, 32), 0.5, found, least=5)
    assert found.tolist() == [values[:32].sum() / 2, 11, 7]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        summarise(Numbers(np.zeros(16)[::2], 8), None, np.zeros(3), least=0)


def test_the_exponential_and_the_logarithm():
    @kernel
    def both(values, count, powers, logs):
        for at in loop(0, count, LANES):
            powers[at] = exp(values.vector(at))
            logs[at] = log(powers.vector(at))

    values = np.linspace(-40, 40, 4000)
    powers, logs = np.zeros((2, 4000))
    both(values, 4000, powers, logs)
    assert_allclose(powers, np.exp(values), rtol=1e-14)
    assert_allclose(logs, values, atol=1e-13)


@pytest.mark.parametrize("shape", [(16, 16), (17, 45), (47, 100), (15, 200), (40, 3)])
def test_packed_calls_decode_as_in_numpy(shape):
    generator = np.random.default_rng(0)
    packed = generator.integers(256, size=shape, dtype=np.uint8)
    packed[0] = 0  # Two copies in every person would overflow a small counter.
    rows = generator.permutation(4 * shape[1])[: 3 * shape[1]]
    plain, compiled = (PackedCalls(packed, rows, way).decoded(True) for way in (False, True))
    assert_array_equal(compiled[0].values, plain[0].values)
    assert_array_equal(compiled[0].fillings, plain[0].fillings)
    assert_array_equal(compiled[1], plain[1])


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_missing_dosages_are_marked_and_counted(dtype):
    calls = np.random.default_rng(0).choice([-9, 0, 1, 2], (5, 203)).astype(dtype)
    marked, totals, missing = mark_missing(calls.copy())
    assert_array_equal(marked, np.where(calls < 0, MISSING_CALL, calls))
    assert_array_equal(totals, calls.clip(min=0).sum(axis=1))
    assert_array_equal(missing, (calls < 0).sum(axis=1))


def test_numpy_does_the_work_if_nothing_can_be_compiled(monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.setattr(choice, "_WORTH_LOADING", 0)
    monkeypatch.setattr(choice, "_can_compile", choice._can_compile.__wrapped__)
    generator = np.random.default_rng(0)
    x = generator.standard_normal((100, 50))
    data = pd.DataFrame({"w": generator.random(100), "y": 3 * x[:, 7] + generator.random(100)})
    assert not choice.repays_compiling(1e6)
    assert vcm.screen("y ~ vc(. | w)", data, features=x).selected[0] == "x7"
