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
# row needs R. Unless stated, n = 400 and the basis starts at 7 functions. Brackets hold the two times
# compared, and peak memory includes the data. On a shared machine, ratios vary by a third or so.
#
# | Work | Measured | Peak memory |
# |---|---|---|
# | `lstsq` for each column, against `screen`, p = 200,000 | 56.05x (13.609 s, 0.243 s) | 950 MB |
# | `screen`, p = 200,000, against one `y @ X` | 11.21x (0.243 s, 0.022 s) | 950 MB |
# | a further round or permutation, against `y @ X` | 2.39x (0.052 s, 0.022 s) | 950 MB |
# | a round with its permutation, against two `y @ X` | 1.51x (0.065 s, 0.043 s) | 950 MB |
# | `select`, Example 3 (0, 0), against adelie's path | 2.04x (0.088 s, 0.043 s) | 595 MB |
# | `select`, Example 3 (3, 1), against adelie's path | 0.64x (0.061 s, 0.096 s) | 758 MB |
# | `fit` on Boston, against mgcv's `gam` | 0.10x (0.038 s, 0.376 s) | 178 MB |
# | `select`, n = 1,000, p = 1,000,000, int8 on disk | x0, x1, x2, x3; 685 MB beyond the file; 5 s | 1,685 MB |
# | `select`, n = 100,000, p = 1,000 | 2.9 s | 1,122 MB |
# | `fit`, n = 1,000,000, 5 terms | 11.6 s | 633 MB |
# | `screen`, (n, p) from (400, 20000) to (400, 200000) | 6.61x (0.258 s, 0.039 s) | 930 MB |
# | `screen`, (n, p) from (400, 20000) to (4000, 20000) | 5.38x (0.206 s, 0.038 s) | 930 MB |
# | `select`, (n, p) from (400, 20000) to (400, 200000) | 3.58x (0.467 s, 0.130 s) | 1,002 MB |
# | `select`, (n, p) from (10000, 1000) to (100000, 1000) | 8.31x (2.677 s, 0.322 s) | 1,262 MB |
# | `fit`, (n, p) from (100000, 5) to (1000000, 5) | 14.05x (11.165 s, 0.795 s) | 1,262 MB |
# | `screen`, frame of 100,000 columns, against `features=` | 1.69x (0.219 s, 0.129 s) | 887 MB |
# | `select`, frame of 100,000 columns, against `features=` | 1.48x (0.402 s, 0.272 s) | 921 MB |
# | `import vcm`, against pandas, scipy.linalg and formulaic | 1.22x (0.682 s, 0.558 s) | 164 MB |
#
# A basis that grows costs a refit for each size tried, which is most of the time of the tall `fit`.
# Give `df=` to avoid that. With independent covariates adelie's path ends early, while `select`
# still smooths and tests its final model.
#
# Reading delimited text, from `python tests/benchmarks/reading.py`, with pandas 3.1. The extra time
# on long files goes to checking how the numbers are spelled, so that labels such as `007` survive.
#
# | File | `read_table` against `pandas.read_csv` | `screen` on it, against `features=` |
# |---|---|---|
# | 500,000 x 10 floats | 1.52x (0.192 s, 0.126 s) |  |
# | the same, to 3 decimals | 1.58x (0.125 s, 0.079 s) |  |
# | the same, with decimal commas | 0.68x (6.202 s, 9.112 s) | 1.27x (0.215 s, 0.170 s) |
# | 500,000 x 7, with text and gaps | 1.83x (0.081 s, 0.044 s) |  |
# | the same, quoted as by R | 1.70x (0.111 s, 0.065 s) |  |
# | 100 x 200,000 floats | 0.85x (7.779 s, 9.115 s) | 1.19x (0.215 s, 0.181 s) |
# | 100 x 200,000 integers | 0.67x (5.298 s, 7.916 s) | 1.65x (0.315 s, 0.190 s) |
