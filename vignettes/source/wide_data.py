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
# | Path of a PLINK `.bed` file, or a list of them | Read as packed bits |
# | Path of a `.pgen` or `.bgen` file, or a list | Calls or dosages. Needs the extra `[pgen]` or
# `[bgen]` | | SciPy sparse matrix | Only the non-zeros are visited |
# | Dask array | Needs the extra `[dask]` |
#
# ## Arrays
#
# Columns are named `x0`, `x1`, … unless you pass `feature_names=`.

# %% captions=["The utilities of 50,000 columns by rank, with the threshold"]
import numpy as np

import vcm

generator = np.random.default_rng(0)
calls = generator.binomial(2, 0.3, size=(500, 50_000)).astype(np.int8)
age = generator.uniform(20, 80, 500)
trait = (age - 20) / 30 * calls[:, 10] + calls[:, 40_000] + generator.standard_normal(500)
people = {"trait": trait, "age": age}

ranking = vcm.screen("trait ~ vc(. | age)", people, features=calls)
figure = ranking.plot()

# %% [markdown]
# The threshold is the best that shuffled data reach, so a column or two may pass by chance.
# `select` drops those.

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
# With a file for each chromosome, pass a list of paths, or `--features 'chr*.bed'` to the command.
# They must hold the same people in the same order.
#
# | File | Beside it | A value counts |
# |---|---|---|
# | `.bed` | `.bim` and `.fam` | The first allele |
# | `.pgen` | `.pvar` and `.psam` | The alternative allele. Each of several has its own column |
# | `.bgen` | `.sample`, unless the file holds the ids | The second allele, and likewise any after
# it |
#
# Where a variant has more than two alleles, each column contrasts one allele with all the others,
# and a scan's `other_allele` lists them, as in `A,T`. So an allele without any effect can be
# significant beside one that has an effect. To contrast it with the reference allele alone, as
# PLINK does, name the other alternative alleles in `condition=`.
#
# Haploid calls count as 0 or 2. `plink2 --glm` counts them as 0 or 1 on chromosomes Y and MT, so
# vcm's effects and standard errors there are half of PLINK's. PLINK also leaves out the commonest
# allele, and not the reference, unless it is given `omit-ref`. So without that its signs may
# differ.
#
# A repeated id gains its position, and then its alleles. `predict` refuses a file in which an id
# has other alleles, and warns if it has another position.
#
# If `data` has a column `IID`, and `FID` where that is needed, people are matched by id. Those
# without genotypes count as missing, as does a response of -9. **Without `IID`, rows are matched by
# position**, so `data` must be in the order of the genotype file. A column of another name that
# holds the ids in another order is an error. A trait coded 0, 1 and 2 gets a warning, since PLINK
# means missing by that 0.
#
# A missing call takes its variant's mean, also in `predict`, and the summary counts such calls. A
# term such as `I(rs10 > 0)` takes its own mean over the three calls, and a factor loses the row.

# %% captions=["The curves of the two selected variants"]
import bed_reader  # only to write the file

bed_reader.to_bed("study.bed", calls, properties={"sid": [f"rs{at}" for at in range(50_000)]})
best = vcm.select("trait ~ vc(. | age)", people, features="study.bed")
figure = best.plot(best.selected)

# %% [markdown]
# ## Dask
#
# While a Dask client is open, the workers read a genotype or `.npy` file for themselves, so each
# must find it at the same path. A Dask array is screened where its chunks live. Only the scores and
# a few chosen columns come back, and a lost worker costs only the recomputation of its share.
#
# Chunk an array by columns, with all rows in each chunk; other layouts are rechunked. Selection
# makes several passes, so `persist()` an array that is costly to compute. `average` updates one
# candidate after another, so a cluster gives it memory but not speed.

# %%
import logging

from distributed import Client

logging.disable(logging.INFO)
with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
    print(vcm.select("trait ~ vc(. | age)", people, features="study.bed").selected)

# %% [markdown]
# ## Threads, memory and compiled code
#
# vcm runs as many threads as BLAS is allowed, which `OMP_NUM_THREADS` or threadpoolctl sets, and
# holds BLAS itself to one meanwhile. `select` keeps df² numbers for each column between passes,
# about 400 MB for a million columns, and recomputes them instead once they would pass 4 GB.
# Columns with very few non-zero values take a slower route, which handles their rank exactly.
#
# From about 30 million cells, or 40 candidates in `average`, vcm compiles its inner loops for your
# processor, with LLVM. That takes about half a second in each process, and writes nothing to disk.
# Where generated code may not run, NumPy does the same work more slowly.
#
# [Speed](speed.md) has timings. A pass takes time in proportion to rows x candidates, divided among
# the cores, and `select` makes several passes.
