# %% [markdown]
# # Boston house prices
#
# Which features of a neighbourhood bear on its house values, and do their effects change with the
# distance to work? This page answers that for the 506 census tracts of Harrison and Rubinfeld (1978).
# It then [compares the result](#comparison-with-the-paper) with section 5.4 of Fan, Ma and Dai
# ([arXiv:1303.0458](https://arxiv.org/abs/1303.0458)), who analysed the same data.
#
# The column `B` is 1000(Bk - 0.63)², where Bk is the share of Black residents. It builds in an
# assumption about race and prices, which is why scikit-learn withdrew this data set. It is used
# here only because the published analysis uses it.
#
# `MV` is a tract's median home value in $1,000s, `RM2` the squared number of rooms, and `logDIS` the log
# distance to work; [`boston()`](api.md#vcmdatasetsboston) defines the rest. The paper takes the tracts as
# independent, and so does this page. [A map](map.md) does not.
#
# ## Select the terms
#
# There are twelve candidates. The effect of each may change with `logDIS`, which is called the exposure.

# %%
import vcm

boston = vcm.datasets.boston()
COVARIATES = ["RM2", "AGE", "logRAD", "TAX", "PTRATIO", "B", "logLSTAT", "CRIM"]
COVARIATES += ["ZN", "INDUS", "CHAS", "NOX2"]
best = vcm.select(
    f"log(MV) ~ vc({' + '.join(COVARIATES)} | logDIS)", boston, inference="conditional"
)
print(best.summary())

# %% [markdown]
# The first table describes the final model, in which each selected term has a smooth curve. The second
# gives the simplest shape that the search needed for each term, and the tests to report, since those
# allow for the search. The lines marked `>` say whether each effect's variation survives other
# explanations; see [Is an interaction real?](interaction.md).
#
# ## The curves
#
# Each panel shows a term's effect on log value at each distance, with its 95% band. An extra room
# seems to matter more in the suburbs than near the centre, but the summary has other explanations for that.

# %% captions=["The curves of the selected terms along the log distance to work"]
figure = best.plot()

# %% [markdown]
# `vcm.table` sets out the same effects at the quartiles of the exposure. Its intervals ignore the search.

# %%
print(vcm.table(best))

# %% [markdown]
# ## How the model was chosen
#
# The search minimises the extended BIC, which counts each term at its shape. It is not the BIC of the
# final model. Terms enter as the penalty, lambda, falls. Finishing steps then add, drop or reshape one
# term at a time: here they drop `ZN` and add `logRAD`.

# %% captions=["The extended BIC at each step of the search, and the size of each term along the path"]
from matplotlib import pyplot

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
best.plot_bic(ax=left)
figure = best.plot_path(ax=right)

# %% [markdown]
# ## A report
#
# This writes the summary, the curves, the search and the diagnostics to one web page.

# %%
best.report("boston.html")

# %% [markdown]
# ## Comparison with the paper
#
# Values labelled *printed* are the paper's. It starts from the classical hedonic equation, in which
# every effect is constant.

# %%
import itertools
import warnings

import numpy as np
import pandas as pd
from IPython.display import Markdown
from joblib import Parallel, delayed

print(vcm.fit(f"log(MV) ~ logDIS + {' + '.join(COVARIATES)}", boston).summary())

# %% [markdown]
# ### The published model
#
# The paper lets the effects vary with `logDIS`, and reports that Conditional-INIS selects five
# terms. Here they are refitted by least squares on its basis of seven cubic B-splines.

# %% captions=["The curves of the published five terms"]
PUBLISHED = ["RM2", "AGE", "TAX", "B", "CRIM"]


def formula(terms):
    return f"log(MV) ~ vc({' + '.join(terms) or 1} | logDIS)"


published = vcm.fit(formula(PUBLISHED), boston, smooth=False)
print(published.summary())
figure = published.plot()

# %% [markdown]
# ### What each method selects

# %%
CONTROLS = {"`Control.paper()`": vcm.Control.paper(), "`Control()`": vcm.Control()}
METHODS = {"conditional": "Conditional-INIS", "greedy": "Greedy-INIS", "scad": "SCAD"}


def table(rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return Markdown("\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]))


def selected(method, control):
    return ", ".join(
        vcm.select(formula(COVARIATES), boston, method=method, control=control).selected
    )


rows = [
    [name, *(selected(method, c) for c in CONTROLS.values())] for method, name in METHODS.items()
]
table([["Method", *CONTROLS], *rows])

# %% [markdown]
# ### Why that differs from the published set
#
# **The published selection does not reproduce.** Every method takes `logLSTAT`, which the
# published model lacks, and which is the strongest term on its own:

# %% captions=["The utility of each covariate on its own"]
figure = vcm.screen(formula(COVARIATES), boston).plot()

# %% [markdown]
# Nor does the paper's own criterion favour the published set. With 12 covariates, every subset can
# be fitted and scored by BIC = n log σ² + 7 k log n.

# %%
MOST_TERMS = 12


def bic(terms):
    residuals = vcm.fit(formula(terms), boston, smooth=False).resid
    return 506 * np.log(np.mean(residuals**2)) + 7 * len(terms) * np.log(506)


subsets = [s for k in range(MOST_TERMS + 1) for s in itertools.combinations(COVARIATES, k)]
scores = np.array(Parallel(n_jobs=-1)(map(delayed(bic), subsets)))
print(f"best: {', '.join(subsets[scores.argmin()])}, with BIC {scores.min():.1f}")
rank = 1 + np.sum(scores < bic(PUBLISHED) - 1e-6)
print(f"published: BIC {bic(PUBLISHED):.1f}, rank {rank:,} of {len(subsets):,}")

# %% [markdown]
# What the published terms share is large units. The printed penalty is on the size of a
# coefficient, and a covariate with large values needs only a small one. So terms enter the path
# roughly in order of their standard deviations:

# %%
scad = vcm.select(formula(COVARIATES), boston, method="scad", control=vcm.Control.paper())
entries = (
    scad.bic_path.explode("terms").groupby("terms")["lambda"].max().sort_values(ascending=False)
)
rows = [
    [term, f"{value:.3g}", f"{boston[term].std():.3g}", "yes" * (term in PUBLISHED)]
    for term, value in entries.items()
]
table([["Term", "Enters at λ", "Standard deviation", "Published"], *rows])

# %% [markdown]
# The first six to enter are the published five and `ZN`. That stretch of the path is as near as it
# comes to the published model, and BIC keeps falling well past it:

# %% captions=["BIC along the SCAD path, with the published terms marked"]
axes = scad.plot_bic().axes[0]
near = scad.bic_path[[set(terms) == {*PUBLISHED, "ZN"} for terms in scad.bic_path.terms]]
axes.plot(near.index, near.bic, "ks", markersize=4, label="published terms and ZN")
legend = axes.legend(frameon=False, fontsize="small")

# %% [markdown]
# `Control()` penalises each term's contribution to the fit instead, so its choice does not depend
# on the units.
#
# ### With 987 noise columns
#
# The paper adds 987 artificial columns (Z + 2U)/3, selects on 406 random rows, and measures the
# mean squared prediction error (PE) on the other 100. SNV counts the noise columns selected. SCAD
# sees only the 12 real covariates. Cells give the mean of 100 splits, and the robust standard
# deviation IQR/1.34.


# %% tags=["fold"]
RUNS = 100


def one_split(seed):
    warnings.simplefilter("ignore", vcm.VCMWarning)  # test rows may lie outside the fitted range
    generator = np.random.default_rng(seed)
    noise = (generator.standard_normal((506, 987)) + 2 * generator.uniform(size=(506, 1))) / 3
    data = boston[["MV", "logDIS", *COVARIATES]].join(pd.DataFrame(noise).add_prefix("noise"))
    order = generator.permutation(506)
    train, test = data.iloc[order[:406]], data.iloc[order[406:]]

    def measures(model, terms):
        error = np.mean((np.log(test.MV) - model.predict(test)) ** 2)
        return error, len(terms), len(set(terms) - set(COVARIATES))

    results = []
    for method, control in itertools.product(METHODS, CONTROLS.values()):
        candidates = COVARIATES if method == "scad" else ["."]
        best = vcm.select(formula(candidates), train, method=method, control=control, seed=seed)
        results.append(measures(best, best.selected))
    return [*results, measures(vcm.fit(formula(PUBLISHED), train, smooth=False), PUBLISHED)]


def cells(runs):
    spread = np.subtract(*np.percentile(runs, [75, 25], axis=0)) / 1.34
    return [
        f"{m:.{d}f} ({s:.{d}f})"
        for m, s, d in zip(runs.mean(axis=0), spread, (3, 2, 2), strict=True)
    ]


PRINTED = [
    ["0.046 (0.020)", "5.55 (0.75)", "0 (0)"],
    ["0.048 (0.020)", "4.80 (1.49)", "0.01 (0)"],
    ["0.052 (0.019)", "6.05 (1.87)", "-"],
]
splits = np.array(Parallel(n_jobs=-1)(map(delayed(one_split), range(RUNS))))
rows = [["Method", "Source", "PE", "Size", "SNV"]]
for at, name in enumerate(METHODS.values()):
    rows.append([name, "*printed*", *PRINTED[at]])
    rows += [["", source, *cells(splits[:, 2 * at + k])] for k, source in enumerate(CONTROLS)]
table([*rows, ["The published five terms", "least squares", *cells(splits[:, -1])]])

# %% [markdown]
# - **The printed errors do not reproduce.** They are near that of the published five terms, while
#   INIS run afresh on each split predicts better.
# - **Nor do the printed sizes and noise counts.** `Control.paper()` selects more terms, and keeps
#   about one noise column a run. The residuals are heavy-tailed, which BIC does not allow for.
# - **Nor does the printed SCAD row.** Its mean error here comes from a few splits, as the small
#   robust deviation shows. `Control.paper()` refits by least squares, which can be wild where a
#   covariate has almost no data.
# - `Control()` has the lowest error with every method, and rarely keeps a noise column.
