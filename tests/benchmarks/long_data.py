"""Long data beside mgcv's ``bam``: python tests/benchmarks/long_data.py. It needs R with mgcv."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, options, row
from timing import FORMULA, best, normal, planted

import vcm

BAM = """
suppressMessages(library(mgcv)); given <- commandArgs(TRUE)
d <- setNames(data.frame(matrix(readBin(given[1], "double", 7e6), ncol = 7)), c("y", "w", 0:4))
names(d)[3:7] <- paste0("x", 0:4)
f <- reformulate(c("s(w)", sprintf("s(w, by = x%d)", 0:4)), "y")
once <- function() system.time(bam(f, given[2], d, discrete = TRUE, nthreads = 2))[["elapsed"]]
cat(min(replicate(3, once())))
"""
FIRST_FIT = """
import time, vcm
data = vcm.datasets.boston()
start = time.perf_counter()
vcm.fit("I(1 * (MV > 22)) ~ vc(RM2 | logDIS)", data, family="{}")
print(time.perf_counter() - start)
"""


def long_data(rows, family):
    block = normal(rows, 5)
    data = planted(block).join(pd.DataFrame(block).add_prefix("x"))
    if family == "binomial":
        data["y"] = 1.0 * (np.random.default_rng(3).logistic(data.y) > 0)
    return data


def bam_seconds(data, family):
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy().T.tofile(table := Path(folder, "data"))
        Path(folder, "time.R").write_text(BAM)
        return float(subprocess.check_output(["Rscript", Path(folder, "time.R"), table, family]))


def beside_bam(_):
    header("1,000,000 rows, five curves", "vcm, s", "`bam(discrete=TRUE)`, s")
    for family in ("gaussian", "binomial"):
        data = long_data(1_000_000, family)
        ours = best(partial(vcm.fit, FORMULA, data, family=family), 3)
        row(family, f"{ours:.2f}", f"{bam_seconds(data, family):.2f}")


def ten_million(_):
    header("10,000,000 rows", "s", "peak memory beyond the data, over the data")
    for family in ("gaussian", "binomial"):
        data = long_data(10_000_000, family)
        seconds = best(partial(vcm.fit, FORMULA, data, family=family), 1)
        tracemalloc.start()
        vcm.fit(FORMULA, data, family=family)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(family, f"{seconds:.1f}", f"{peak / data.memory_usage().sum():.1f}")


def first_fit(_):
    header("The first fit in a new process", "s")
    for family in ("gaussian", "binomial"):
        command = [sys.executable, "-W", "ignore", "-c", FIRST_FIT.format(family)]
        row(family, f"{min(float(subprocess.check_output(command)) for _ in range(3)):.2f}")


if __name__ == "__main__":
    PARTS = {"bam": beside_bam, "ten_million": ten_million, "first": first_fit}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
