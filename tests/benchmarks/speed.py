"""Speed and memory: python tests/benchmarks/speed.py [--adelie PYTHON] [PART ...]

Each part runs in a process of its own, with both sides of every ratio timed in it. Times are
the best of a few repeats. Peak memory is that of the whole process, data included.
"""

import argparse
import compileall
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row
from scipy.interpolate import BSpline

import vcm

FORMULA = "y ~ vc(. | w)"
BOSTON = "log(MV) ~ vc(RM2 + AGE + TAX | logDIS)"
MGCV = """
suppressMessages(library(mgcv)); d <- read.csv(commandArgs(TRUE)[1])
f <- log(MV) ~ s(logDIS) + s(logDIS, by = RM2) + s(logDIS, by = AGE) + s(logDIS, by = TAX)
cat(min(replicate(7, system.time(gam(f, data = d, method = "REML"))[["elapsed"]])))
"""


def best(work, repeats=5):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def side_by_side(*works, repeats=7):
    """Alternate the contenders, so that a busy moment slows them alike."""
    return np.min([[best(work, 1) for work in works] for _ in range(repeats)], axis=0)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def report(work, measured):
    row(work, measured, f"{peak_megabytes():,.0f} MB")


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


def screening(_):
    from vcm.design.candidates import Catalogue
    from vcm.design.model_frame import model_frame
    from vcm.engine.screening.screener import Screener
    from vcm.report.progress import ProgressBar

    block = normal(400, 200_000)
    data = planted(block)
    y, basis = data.y.to_numpy(), splines(data.w)

    def loop():
        for column in block.T[:2000]:
            np.linalg.lstsq(np.hstack([basis, basis * column[:, None]]), y, rcond=None)

    def idle():
        time.sleep(0.2)  # BLAS's threads spin for a moment after y @ X, and would hold a core

    quiet = ProgressBar(show=False)
    settings = dict.fromkeys(("weights", "subset", "groups", "feature_names"))
    settings |= {"missing": "drop", "context": {}, "selecting": True, "progress": quiet}
    screener = Screener(
        Catalogue(model_frame(FORMULA, data, features=block, **settings)).problem, quiet
    )
    screener.scores(y[:, None])
    whole, further, both, one_pass, _ = side_by_side(
        lambda: vcm.screen(FORMULA, data, features=block),
        lambda: screener.scores(y[:, None]),
        lambda: screener.scores(np.column_stack([y, y[::-1]])),
        lambda: y @ block,
        idle,
    )
    looped = 100 * best(loop, 3)
    name = "`screen`, p = 200,000"
    report(f"`lstsq` for each column, against {name}", ratio(looped, whole))
    report(f"{name}, against one `y @ X`", ratio(whole, one_pass))
    report("a further round or permutation, against `y @ X`", ratio(further, one_pass))
    report("a round with its permutation, against two `y @ X`", ratio(both, 2 * one_pass))


def selection(chosen):
    for t1, t2 in ((0, 0), (3, 1)):
        frames = [vcm.datasets.simulate(3, t1=t1, t2=t2, seed=seed).data for seed in range(8)]
        ours = np.mean([best(lambda data=data: vcm.select(FORMULA, data), 3) for data in frames])
        measured = f"{ours:.3f} s; pass --adelie to compare"
        if chosen.adelie:
            designs = [
                (data.iloc[:, 2:].to_numpy()[:, :, None] * splines(data.w)[:, None]).reshape(
                    400, -1
                )
                for data in frames
            ]
            with tempfile.TemporaryDirectory() as folder:
                stored = Path(folder, "designs.npz")
                np.savez(stored, designs=designs, responses=[data.y for data in frames])
                script = Path(__file__).with_name("adelie_path.py")
                measured = ratio(
                    ours, float(subprocess.check_output([chosen.adelie, script, stored]))
                )
        report(f"`select`, Example 3 ({t1}, {t2}), against adelie's path", measured)


def fitting(_):
    boston = vcm.datasets.boston()
    ours = best(lambda: vcm.fit(BOSTON, boston), 7)
    measured = f"{ours:.3f} s; install R with mgcv to compare"
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            boston.to_csv(table := Path(folder, "boston.csv"))
            Path(folder, "time.R").write_text(MGCV)
            theirs = subprocess.check_output(["Rscript", Path(folder, "time.R"), table])
        measured = ratio(ours, float(theirs))
    report("`fit` on Boston, against mgcv's `gam`", measured)


def on_disk(_):
    rows, columns = 1000, 1_000_000
    generator = np.random.default_rng(2)
    frequencies = generator.uniform(0.05, 0.5, columns).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "genotypes.npy")
        with closing(path.open("wb")) as file:
            layout = {"descr": "|i1", "fortran_order": False, "shape": (rows, columns)}
            np.lib.format.write_array_header_1_0(file, layout)
            first = np.empty((rows, 4))
            for person in range(rows):
                draws = generator.random((2, columns), dtype=np.float32) < frequencies
                calls = draws.sum(axis=0, dtype=np.int8)
                first[person] = calls[:4]
                file.write(calls.tobytes())
        start = time.perf_counter()
        found = vcm.select(FORMULA, planted(first), features=path).selected
        seconds = time.perf_counter() - start
    beyond = peak_megabytes() - rows * columns / 1e6
    measured = f"{', '.join(found)}; {beyond:,.0f} MB beyond the file; {seconds:.0f} s"
    report("`select`, n = 1,000, p = 1,000,000, int8 on disk", measured)


def once(name, work):
    report(name, f"{best(work, 1):.1f} s")


def tall_selection(_):
    block = normal(100_000, 1000)
    data = pd.concat([planted(block), pd.DataFrame(block, copy=False).add_prefix("x")], axis=1)
    del block
    once("`select`, n = 100,000, p = 1,000", lambda: vcm.select(FORMULA, data))


def tall_fit(_):
    block = normal(1_000_000, 5)
    data = planted(block).join(pd.DataFrame(block).add_prefix("x"))
    del block
    once("`fit`, n = 1,000,000, 5 terms", lambda: vcm.fit(FORMULA, data))


def scaling(_):
    def work(verb, n, p):
        block = normal(n, p)
        data = planted(block)
        return lambda: verb(FORMULA, data, features=block)

    for verb, small, large in (
        (vcm.screen, (400, 20_000), (400, 200_000)),
        (vcm.screen, (400, 20_000), (4000, 20_000)),
        (vcm.select, (400, 20_000), (400, 200_000)),
        (vcm.select, (10_000, 1000), (100_000, 1000)),
        (vcm.fit, (100_000, 5), (1_000_000, 5)),
    ):
        measured = ratio(*side_by_side(work(verb, *large), work(verb, *small), repeats=3))
        report(f"`{verb.__name__}`, (n, p) from {small} to {large}", measured)


def wide_frame(_):
    block = normal(400, 100_000)
    data = planted(block)
    frame = pd.concat([data, pd.DataFrame(block).add_prefix("x")], axis=1)
    for verb in (vcm.screen, vcm.select):
        times = side_by_side(
            lambda verb=verb: verb(FORMULA, frame),
            lambda verb=verb: verb(FORMULA, data, features=block),
        )
        report(
            f"`{verb.__name__}`, frame of 100,000 columns, against `features=`",
            ratio(*times),
        )


def importing(_):
    compileall.compile_dir(Path(vcm.__file__).parent, quiet=1)  # as pip does on installing

    def importer(modules):
        return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    times = side_by_side(importer("vcm"), importer("pandas, scipy.linalg, formulaic"))
    report("`import vcm`, against pandas, scipy.linalg and formulaic", ratio(*times))


if __name__ == "__main__":
    everything = (
        screening,
        selection,
        fitting,
        on_disk,
        tall_selection,
        tall_fit,
        scaling,
        wide_frame,
        importing,
    )
    PARTS = {part.__name__: part for part in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--adelie", metavar="PYTHON", default="", help="a Python that has adelie")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    if chosen.child:
        PARTS[chosen.parts[0]](chosen)
    else:
        header("Work", "Measured", "Peak memory")
        sys.stdout.flush()
        for part in chosen.parts or PARTS:
            subprocess.run(
                [sys.executable, __file__, part, "--child", "--adelie", chosen.adelie], check=True
            )
