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
# Names come from the `.bim` file, and each value counts that file's first allele. A missing call
# takes its variant's mean, also in `predict`, which refuses a file that counts the other allele.
# **Rows are matched by position**, so `data` must be in the order of the `.fam` file.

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
import dask.array
from distributed import Client

with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
    lazy = dask.array.from_array(calls, chunks=(-1, 5_000)).persist()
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
# SPEED_TABLE
