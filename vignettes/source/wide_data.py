# %% [markdown]
# # Wide data
#
# Put the response, the exposure and any constant terms in `data`, and the numeric candidates in
# `features=`, with rows in the same order. `.` then stands for the columns of `features`. They are
# read a block at a time, and every source gives the same answer.
#
# | `features=` | Notes |
# |---|---|
# | NumPy array or memmap | Any real dtype, in either memory order |
# | Path of a `.npy` file | Mapped, not loaded |
# | Path of a PLINK `.bed` file | Needs the extra `[bed]` |
# | SciPy sparse matrix | Blocks are made dense one at a time |
# | Dask array | Needs the extra `[dask]` |
#
# ## Arrays
#
# Columns are named `x0`, `x1`, … unless you pass `feature_names=`.

# %%
import numpy as np

import vcm

generator = np.random.default_rng(0)
calls = generator.binomial(2, 0.3, size=(500, 50_000)).astype(np.int8)
age = generator.uniform(20, 80, 500)
trait = (age - 20) / 30 * calls[:, 10] + calls[:, 40_000] + generator.standard_normal(500)
people = {"trait": trait, "age": age}

ranking = vcm.screen("trait ~ vc(. | age)", people, features=calls)
figure = ranking.plot()

# %%
best = vcm.select("trait ~ vc(. | age)", people, features=calls)
best.formula

# %% [markdown]
# ## Files on disk
#
# `predict` reads only the chosen columns.

# %%
np.save("calls.npy", calls)
best = vcm.select("trait ~ vc(. | age)", people, features="calls.npy")
best.predict(people, features="calls.npy")[:3]

# %% [markdown]
# From a shell: `vcm select "trait ~ vc(. | age)" people.csv --features calls.npy`.
#
# ## Genotypes
#
# Names come from the `.bim` file, and each value counts that file's first allele. A repeated id
# gains its position, and then its alleles. `predict` refuses a file that counts the other allele.
#
# If `data` has a column `IID`, and `FID` where that is needed, people are matched by id. Those
# without genotypes count as missing, as does a response of -9. **Without `IID`, rows are matched by
# position**, so `data` must be in the order of the `.fam` file.
#
# A missing call takes its variant's mean, also in `predict`, and the summary counts such calls. A
# term such as `I(rs10 > 0)` takes its own mean over the three calls, and a factor loses the row.

# %%
import bed_reader

bed_reader.to_bed("study.bed", calls, properties={"sid": [f"rs{at}" for at in range(50_000)]})
best = vcm.select("trait ~ vc(. | age)", people, features="study.bed")
figure = best.plot(best.selected)

# %% [markdown]
# ## Dask
#
# A Dask array is screened where its chunks live, under your scheduler or cluster. Only the scores
# and a few chosen columns come back, and a lost worker costs only the recomputation of its share.
# Chunk by columns, with all rows in each chunk; other layouts are rechunked. Selection makes
# several passes, so `persist()` an array that is costly to compute.

# %%
import logging

import dask.array
from distributed import Client

logging.disable(logging.INFO)


def read_chunk(start):
    return np.array(np.load("calls.npy", mmap_mode="r")[:, start : start + 5_000])


chunks = [dask.delayed(read_chunk)(start) for start in range(0, 50_000, 5_000)]
lazy = dask.array.hstack([dask.array.from_delayed(c, (500, 5_000), np.int8) for c in chunks])
with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
    print(vcm.select("trait ~ vc(. | age)", people, features=lazy).selected)

# %% [markdown]
# ## Threads and memory
#
# vcm runs as many threads as BLAS is allowed, which `OMP_NUM_THREADS` or threadpoolctl sets, and
# holds BLAS itself to one meanwhile. `select` keeps df² numbers for each column between passes,
# about 400 MB for a million columns, and recomputes them instead once they would pass 4 GB.
# Columns with very few non-zero values take a slower route, which handles their rank exactly.
#
# ## Speed
#
# From `python tests/benchmarks/speed.py --adelie PYTHON`, on two cores of an AMD EPYC virtual
# machine with OpenBLAS. `PYTHON` is an interpreter that has adelie, which needs NumPy 1; the mgcv
# row needs R. Unless stated, n = 400 and there are 7 basis functions. Brackets hold the two times
# compared, and peak memory includes the data. On a shared machine, ratios vary by a third or so.
#
# | Work | Target | Measured | Peak memory |
# |---|---|---|---|
# | `screen`, p = 200,000, against `lstsq` per column | >= 50x faster | 68.34x (27.570 s, 0.403 s) | 946 MB |
# | `screen`, p = 200,000, against one `y @ X` | <= 20x | 17.90x (0.403 s, 0.023 s) | 946 MB |
# | a further round or permutation, against `y @ X` | <= 3x | 4.34x (0.098 s, 0.023 s) | 946 MB |
# | a round with its permutation, against two `y @ X` | <= 3x | 2.88x (0.130 s, 0.045 s) | 946 MB |
# | `select`, Example 3 (0, 0), against adelie's path | <= 1x | 1.65x (0.082 s, 0.049 s) | 592 MB |
# | `select`, Example 3 (3, 1), against adelie's path | <= 1x | 0.62x (0.081 s, 0.131 s) | 756 MB |
# | `fit` on Boston, against mgcv's `gam` | <= 1x | 0.03x (0.022 s, 0.681 s) | 175 MB |
# | `select`, n = 1,000, p = 1,000,000, int8 on disk | x0 to x3; <= 1,500 MB beyond the file; about 60 s | x0, x1, x2, x3; 660 MB; 7 s | 1,660 MB |
# | `select`, n = 100,000, p = 1,000 | <= 2,104 MB | 1,117 MB; 3.5 s | 1,117 MB |
# | `fit`, n = 1,000,000, 5 terms | <= 612 MB | 406 MB; 1.7 s | 406 MB |
# | `screen`, (n, p) from (400, 20000) to (400, 200000) | <= 12x | 7.40x (0.456 s, 0.062 s) | 929 MB |
# | `screen`, (n, p) from (400, 20000) to (4000, 20000) | <= 12x | 5.85x (0.390 s, 0.067 s) | 930 MB |
# | `select`, (n, p) from (400, 20000) to (400, 200000) | <= 12x | 4.55x (0.660 s, 0.145 s) | 1,000 MB |
# | `select`, (n, p) from (10000, 1000) to (100000, 1000) | <= 12x | 8.99x (2.770 s, 0.308 s) | 1,252 MB |
# | `fit`, (n, p) from (100000, 5) to (1000000, 5) | <= 12x | 7.80x (1.604 s, 0.206 s) | 1,252 MB |
# | `screen`, frame of 100,000 columns, against `features=` | <= 2x | 1.85x (0.273 s, 0.148 s) | 897 MB |
# | `select`, frame of 100,000 columns, against `features=` | <= 2x | 1.50x (0.504 s, 0.335 s) | 936 MB |
# | `import vcm`, against pandas, scipy.linalg and formulaic | <= 1.3x | 0.99x (1.019 s, 1.026 s) | 161 MB |
#
# Two targets are missed. A lone further round is one matrix product with seven rows, which BLAS
# does not run at the memory speed of `y @ X`. And with independent covariates adelie's path ends
# early, while `select` still smooths and tests its final model.
