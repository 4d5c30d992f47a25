"""Time vcm beside other tools, and on large problems.

Each part runs in a process of its own. Name some parts to get only their rows.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
from harness import header, row
from timing import FORMULA, best, normal, peak_megabytes, planted, processor, side_by_side, splines

import vcm

BOSTON = "log(MV) ~ vc(RM2 + AGE + TAX | logDIS)"
MGCV = """
suppressMessages(library(mgcv)); d <- read.csv(commandArgs(TRUE)[1])
f <- log(MV) ~ s(logDIS) + s(logDIS, by = RM2) + s(logDIS, by = AGE) + s(logDIS, by = TAX)
seconds <- function(fit) min(replicate(7, system.time(fit())[["elapsed"]]))
cat(seconds(function() gam(f, data = d, method = "REML")),
    seconds(function() bam(f, data = d, discrete = TRUE)))
"""
FIRST_CALLS = """
from timing import *
verb, columns, way = sys.argv[1:]
if way == "numpy":
    sys.modules["llvmlite"] = None
block = normal(500, int(columns))
data = planted(block)
for _ in range(2):
    print(best(lambda: getattr(vcm, verb)(FORMULA, data, features=block), 1))
"""
FIRST_RELEASE = "58316d7"
TALL_SELECTION = """
from timing import *
block = normal(100_000, 1000)
data = planted(block)
print(best(lambda: vcm.select(FORMULA, data, features=block), 2))
"""


def compare(work, ours, other, theirs):
    row(work, f"{ours:.3f}", other, "not installed" if theirs is None else f"{theirs:.3f}")


def once(name, work, *planted_terms):
    start = time.perf_counter()
    results = work()
    seconds = time.perf_counter() - start
    if planted_terms and results.selected != list(planted_terms):
        name += f" (it selected {results.selected})"
    row(name, f"{seconds:.1f}", f"{peak_megabytes():,.0f}")


def fitting(_):
    boston, theirs = vcm.datasets.boston(), [None, None]
    ours = best(lambda: vcm.fit(BOSTON, boston), 7)
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            boston.to_csv(table := Path(folder, "boston.csv"))
            Path(folder, "time.R").write_text(MGCV)
            output = subprocess.check_output(["Rscript", Path(folder, "time.R"), table])
            theirs = list(map(float, output.split()))
    compare("`fit`, four curves on Boston", ours, "mgcv's `bam(discrete=TRUE)`", theirs[1])
    compare("The same", ours, "mgcv's `gam`", theirs[0])


def first_calls(_):
    def seconds(*arguments):
        command = [sys.executable, "-W", "ignore", "-c", FIRST_CALLS, *arguments]
        output = subprocess.check_output(command, cwd=Path(__file__).parent)
        return list(map(float, output.split()))

    for verb in ("screen", "select"):
        ours, plain = (seconds(verb, "160000", way)[0] for way in ("compiled", "numpy"))
        compare(f"The first `{verb}` in a process, 500 x 160,000", ours, "Without compiling", plain)
    first, later = seconds("average", "2000", "compiled")
    compare("The first `average` in a process, 500 x 2,000", first, "A later one", later)


def adelie_seconds(python, frames):
    designs = [
        (data.iloc[:, 2:].to_numpy()[:, :, None] * splines(data.w)[:, None]).reshape(400, -1)
        for data in frames
    ]
    with tempfile.TemporaryDirectory() as folder:
        stored = Path(folder, "designs.npz")
        np.savez(stored, designs=designs, responses=[data.y for data in frames])
        script = Path(__file__).with_name("adelie_path.py")
        return float(subprocess.check_output([python, script, stored]))


def selection(chosen):
    for kind, t1, t2 in (("independent", 0, 0), ("correlated", 3, 1)):
        frames = [vcm.datasets.simulate(3, t1=t1, t2=t2, seed=seed).data for seed in range(8)]
        ours = np.mean([best(partial(vcm.select, FORMULA, data), 3) for data in frames])
        theirs = adelie_seconds(chosen.adelie, frames) if chosen.adelie else None
        compare(f"`select`, 400 x 1,000, {kind}", ours, "One group-lasso path by adelie", theirs)


def screening(_):
    sys.path.append(str(Path(__file__).parents[1]))
    from helpers import problem_of

    from vcm.engine.screening.screener import Screener
    from vcm.report.progress import ProgressBar

    block = normal(400, 200_000)
    data = planted(block).eval("yes = y > y.median()").eval("time = exp(y / 5)")
    y, screen = data.y.to_numpy(), partial(vcm.screen, data=data, features=block)
    screener = Screener(problem_of(FORMULA, data, features=block), ProgressBar(show=False))
    whole, further, by_columns, binary, survival, product, _ = side_by_side(
        partial(screen, FORMULA),
        partial(screener.scores, y[:, None]),
        partial(screen, FORMULA, features=np.asfortranarray(block)),
        partial(screen, "yes ~ vc(. | w)", family="binomial"),
        partial(screen, "Surv(time, w > 0.1 | yes) ~ vc(. | w)"),
        lambda: y @ block,
        partial(time.sleep, 0.2),  # BLAS's threads spin for a moment, and would hold a core
    )
    reading = "Reading the matrix once, as `y @ X`", product
    compare("`screen`, 400 x 200,000", whole, *reading)
    compare("The same, stored by columns", by_columns, *reading)
    compare("Each further pass of `select` over it", further, *reading)
    compare("The same screen of a binary response", binary, "A continuous response", whole)
    compare("The same screen of survival", survival, "A continuous response", whole)


def sparse(_):
    generator = np.random.default_rng(1)
    block = scipy.sparse.random(2000, 100_000, 0.01, "csc", random_state=generator)
    screen = partial(vcm.screen, FORMULA, planted(block[:, :4].toarray()))
    times = side_by_side(
        *(partial(screen, features=x) for x in (block, block.toarray())), repeats=4
    )
    compare(
        "`screen`, 2,000 x 100,000, 1% not zero", times[0], "The same as a dense array", times[1]
    )


def write_bed(path, people, variants):
    """Calls with a frequency of one half, and 0.5% of them missing. Gives the first four."""
    generator = np.random.default_rng(2)
    codes = generator.choice(4, (65_536, 8), p=[0.25, 0.005, 0.495, 0.25])
    packed = (codes << np.arange(0, 16, 2)).sum(axis=1).astype("<u2")
    with path.open("wb") as file:
        file.write(bytes([0x6C, 0x1B, 0x01]))
        for start in range(0, variants, 100):
            draws = generator.integers(65_536, size=(100, people // 8), dtype=np.uint16)
            file.write(packed[draws].tobytes())
            if start == 0:
                first = np.array([2, 1, 1, 0])[codes[draws[:4]]].reshape(4, people).T
    data = planted(first)
    path.with_suffix(".bim").write_text(
        "".join(f"1 rs{at} 0 {at + 1} A C\n" for at in range(variants))
    )
    path.with_suffix(".fam").write_text(
        "".join(f"{at} p{at} 0 0 1 {y}\n" for at, y in enumerate(data.y))
    )
    return data


def genotypes(_):
    with tempfile.TemporaryDirectory() as folder:
        data, theirs = write_bed(path := Path(folder, "study.bed"), 10_000, 50_000), None
        ours = best(partial(vcm.screen, FORMULA, data, features=path), 3)
        if shutil.which("plink2"):
            command = ["plink2", "--bfile", "study", "--glm", "allow-no-covars"]
            command += ["--threads", str(os.cpu_count())]
            theirs = best(partial(subprocess.check_output, command, cwd=folder), 2)
    compare(
        "`screen`, a .bed file of 10,000 x 50,000",
        ours,
        "`plink2 --glm`, for constant effects",
        theirs,
    )


def reading(_):
    for name, shape in (("500,000 x 10", (500_000, 10)), ("100 x 20,000", (100, 20_000))):
        with tempfile.TemporaryDirectory() as folder:
            table = pd.DataFrame(normal(*shape).round(3)).add_prefix("x")
            table.to_csv(path := Path(folder, "table.csv"), index=False)
            ours, theirs = side_by_side(
                partial(vcm.read_table, path), partial(pd.read_csv, path), repeats=3
            )
        compare(f"`read_table`, a CSV file of {name}", ours, "`pandas.read_csv`", theirs)


def importing(_):
    compileall.compile_dir(Path(vcm.__file__).parent, quiet=1)  # as pip does on installing

    def importer(modules):
        return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    ours, theirs = side_by_side(
        importer("vcm"), importer("pandas, scipy.linalg, formulaic"), repeats=4
    )
    compare("`import vcm`", ours, "Importing pandas, SciPy and formulaic", theirs)


def million_columns(_):
    with tempfile.TemporaryDirectory() as folder:
        data = write_bed(path := Path(folder, "study.bed"), 1000, 1_000_000)
        work = partial(vcm.select, FORMULA, data, features=path)
        once("`select`, a .bed file of 1,000 x 1,000,000", work, "rs0", "rs1", "rs2", "rs3")


def biobank(_):
    with tempfile.TemporaryDirectory() as folder:
        data = write_bed(path := Path(folder, "study.bed"), 50_000, 200_000)
        work = partial(vcm.select, FORMULA, data, features=path)
        once("`select`, a .bed file of 50,000 x 200,000", work, "rs0", "rs1", "rs2", "rs3")


def tall_selection(_):
    def seconds(source):
        paths = os.pathsep.join([str(source), str(Path(__file__).resolve().parent)])
        command = [sys.executable, "-c", TALL_SELECTION]
        output = subprocess.check_output(
            command, cwd=source, env=os.environ | {"PYTHONPATH": paths}
        )
        return float(output)

    root = Path(__file__).resolve().parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "vcm"], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        theirs = seconds(folder)
    compare(
        "`select`, 100,000 x 1,000", seconds(root), "vcm 0.1.0, whose search finds less", theirs
    )


def averaging(_):
    block = normal(2000, 10_000)
    once(
        "`average`, 2,000 x 10,000 in memory",
        partial(vcm.average, FORMULA, planted(block), features=block),
    )


TABLES = [
    (
        "Beside other tools",
        ("Work", "Seconds", "Compared with", "Its seconds"),
        (
            fitting,
            first_calls,
            selection,
            tall_selection,
            screening,
            sparse,
            genotypes,
            reading,
            importing,
        ),
    ),
    (
        "Large problems",
        ("Work", "Seconds", "Peak memory in MB, with any data held in it"),
        (million_columns, biobank, averaging),
    ),
]

if __name__ == "__main__":
    PARTS = {part.__name__: part for _, _, parts in TABLES for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--adelie", metavar="PYTHON", default="", help="a Python that has adelie")
    chosen = parser.parse_args()
    for name in chosen.parts:
        PARTS[name](chosen)
    if not chosen.parts:
        print(f"The machine: {os.cpu_count()} cores, {processor()}.")
        for title, columns, parts in TABLES:
            print(f"\n## {title}")
            header(*columns)
            sys.stdout.flush()
            for part in parts:
                subprocess.run(
                    [sys.executable, __file__, part.__name__, "--adelie", chosen.adelie], check=True
                )
