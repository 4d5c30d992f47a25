"""The data sets, against the figures that the paper prints."""

import numpy as np
import pytest

import vcm


@pytest.mark.parametrize(
    ("example", "t1", "t2", "ratio", "among", "with_w"),
    [
        (3, 0, 0, 16.85, 0, 0),
        (3, 2, 1, 3.21, 0.25, 0.36),
        (3, 3, 1, 2.81, 0.43, 0.46),
        (4, 0, 0, 47.68, 0, 0),
        (4, 3, 0, 8.18, 0.43, 0),
    ],
)
def test_signal_to_noise_and_correlations(example, t1, t2, ratio, among, with_w):
    truth = vcm.datasets.simulate(example, n=200_000, p=8, t1=t1, t2=t2)
    data = truth.data
    signal = sum(curve(data.w) * data[name] for name, curve in truth.curves.items())
    assert np.var(data.y - signal) == pytest.approx(1, rel=0.02)
    assert np.var(signal) == pytest.approx(ratio, rel=0.05)
    assert [data.x1.corr(data.x2), data.x1.corr(data.w)] == pytest.approx(
        [among, with_w], abs=0.015
    )


def test_examples_1_and_2():
    first = vcm.datasets.simulate(1, n=50_000, p=60, s=4).data
    assert first[["x1", "x2", "x10"]].corrwith(first.x60).tolist() == pytest.approx(
        [0.2, -0.2, 0], abs=0.02
    )
    assert np.var(first.y - first.x1 + first.x2 - first.x3 + first.x4) == pytest.approx(3, rel=0.03)
    second = vcm.datasets.simulate(2, n=50_000, p=3, t1=1, t2=1).data
    assert [second.x1.corr(second.x2), second.x1.corr(second.w)] == pytest.approx(
        [0.5, 0.5], abs=0.02
    )


def test_each_call_gives_a_fresh_boston(boston):
    boston["MV"] = 0
    assert vcm.datasets.boston().MV[0] == 24


@pytest.mark.parametrize(
    "options", [{"example": 5}, {"example": 4, "p": 3}, {"example": 3, "t1": -1}]
)
def test_bad_options(options):
    with pytest.raises(vcm.VCMError, match="must be"):
        vcm.datasets.simulate(**options)
