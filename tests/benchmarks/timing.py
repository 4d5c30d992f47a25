"""What the benchmarks of speed share: clocks, and data with planted terms."""

import platform
import resource
import sys
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

import vcm

FORMULA = "y ~ vc(. | w)"


def best(work, repeats=5):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def side_by_side(*works, repeats=7):
    """Alternate the contenders, so that a busy moment slows them alike."""
    return np.min([[best(work, 1) for work in works] for _ in range(repeats)], axis=0)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def ratio(ours, theirs):
    return f"{ours / theirs:.2f}x ({ours:.3f} s, {theirs:.3f} s)"


def planted(block, seed=0):
    """A response that depends on the first four columns, as in Example 3."""
    generator = np.random.default_rng(seed)
    w = generator.uniform(size=len(block))
    curves = vcm.datasets.simulate(3, n=1, p=4).curves.values()
    signal = sum(curve(w) * block[:, at] for at, curve in enumerate(curves))
    return pd.DataFrame({"y": signal + generator.standard_normal(len(block)), "w": w})


def normal(n, p):
    return np.random.default_rng(1).standard_normal((n, p))


def splines(w):
    return BSpline(np.pad(np.quantile(w, np.linspace(0, 1, 5)), 3, "edge"), np.eye(7), 3)(w)


def processor():
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
