# %% [markdown]
# # The paper's simulations
#
# This page repeats sections 5.1 to 5.3 of Fan, Ma and Dai
# ([arXiv:1303.0458](https://arxiv.org/abs/1303.0458)) at full size: n = 400, p = 1,000, seven
# cubic B-splines and 200 runs. Values labelled *printed* are the paper's. Cells give the mean, and
# the robust standard deviation IQR/1.34. `t1` correlates the covariates with each other, and `t2`
# with the exposure.

# %% tags=["fold"]
import itertools
import warnings

import numpy as np
from IPython.display import Markdown
from joblib import Parallel, delayed
from matplotlib import pyplot
from sklearn.linear_model import lars_path

import vcm

RUNS = 200
FORMULA = "y ~ vc(. | w)"


def repeat(run, *arguments):
    def quietly(seed):
        # No p-value is used here, and test rows may lie outside the fitted range.
        warnings.simplefilter("ignore", vcm.VCMWarning)
        return run(*arguments, seed)

    return np.array(Parallel(n_jobs=-1)(delayed(quietly)(seed) for seed in range(RUNS)))


def cell(values):
    values = values[~np.isnan(values)]
    if len(values) == 0:
        return "-"
    return f"{values.mean():.2f} ({np.subtract(*np.percentile(values, [75, 25])) / 1.34:.2f})"


def table(rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return Markdown("\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]))


# %% [markdown]
# ## Minimum model size
#
# How far down its ranking must a method go to hold every true term? NIS is `vcm.screen`, and SIS
# ranks by plain correlation. For the lasso it is the smallest set on the path that holds them all,
# or p if none does. The dashed line is the true size. The paper gives these results only as
# figures, and its text does not list their settings, so the settings here are ours.


# %% tags=["fold"] captions=["Minimum model sizes in Example 1, for NIS, SIS and the lasso", "Minimum model sizes in Example 2, for NIS and SIS"]
def minimum_sizes(example, settings, seed):
    truth = vcm.datasets.simulate(example, seed=seed, **settings)
    x, y = truth.data.iloc[:, 2:], truth.data.y
    nis = vcm.screen(FORMULA, truth.data, top=0).utility
    sis = x.corrwith(y).abs()
    sizes = [score.rank(ascending=False)[truth.terms].max() for score in (nis, sis)]
    if example == 1:
        standard = ((x - x.mean()) / x.std()).to_numpy()
        active = (
            lars_path(standard, (y - y.mean()).to_numpy(), method="lasso", max_iter=1000)[2] != 0
        )
        holds_all = active[: len(truth.terms)].all(axis=0)
        sizes.append(active.sum(axis=0)[holds_all].min(initial=1000))
    return sizes


def box_plots(example, names, cases):
    _, grid = pyplot.subplots(1, len(cases), figsize=(10, 3), sharey=True, layout="constrained")
    for axes, settings in zip(grid, cases, strict=True):
        axes.boxplot(repeat(minimum_sizes, example, settings), flierprops={"markersize": 3})
        axes.axhline(settings.get("s", 3), color="grey", linestyle="--", linewidth=0.8)
        axes.set_xticks(range(1, len(names) + 1), names)
        axes.set(
            yscale="log", title=", ".join(f"{key} = {value}" for key, value in settings.items())
        )
    grid[0].set_ylabel(f"Example {example}: minimum size")


box_plots(1, ["NIS", "SIS", "lasso"], [{"s": s} for s in (3, 6, 12, 24)])
box_plots(2, ["NIS", "SIS"], [{"t1": t1, "t2": t2} for t1, t2 in ((0, 0), (1, 0), (1, 1), (2, 1))])

# %% [markdown]
# Both agree with the paper's account. In the linear Example 1, SIS does at least as well as NIS,
# and the lasso breaks down once s exceeds 5. In Example 2 the coefficients vary, so SIS fails where
# NIS works, and correlation makes screening harder.
#
# ## The permutation threshold
#
# Example 3, after conditioning on the K best terms: `vcm.screen(FORMULA, data, condition=K)`. The
# last three columns are utilities: the smallest of a true term and the largest of a false one,
# among those not conditioned on, and the largest after permutation, which is the threshold.


# %% tags=["fold"]
def thresholds(k, t1, t2, seed):
    truth = vcm.datasets.simulate(3, t1=t1, t2=t2, seed=seed)
    ranking = vcm.screen(FORMULA, truth.data, condition=k, seed=seed)
    utility = ranking.tidy().query("not conditioned").utility
    true = utility.index.isin(truth.terms)
    found = len(set(ranking.selected) & set(truth.terms))
    return (
        found,
        len(ranking.selected),
        utility[true].min(),
        utility[~true].max(),
        ranking.threshold,
    )


PRINTED = {
    (0, 0, 0): "4.00 (0); 6.68 (2.99); 2.96 (0.72); 1.22 (0.18); 1.12 (0.15)",
    (0, 3, 1): "4.00 (0); 886.49 (88.81); 0.61 (0.10); 0.58 (0.07); 0.22 (0.03)",
    (1, 0, 0): "4.00 (0); 5.70 (1.49); 2.83 (0.57); 0.75 (0.10); 0.72 (0.11)",
    (1, 3, 1): "4.00 (0); 202.50 (154.85); 0.28 (0.06); 0.20 (0.03); 0.11 (0.02)",
    (4, 0, 0): "4.00 (0); 5.14 (1.49); -; 0.06 (0.01); 0.06 (0.01)",
    (4, 3, 1): "4.00 (0); 4.98 (0.75); 0.16 (0.05); 0.05 (0.01); 0.06 (0.01)",
    (8, 0, 0): "4.00 (0); 8.92 (0.75); -; 0.05 (0.01); 0.05 (0.01)",
    (8, 3, 1): "3.99 (0); 8.43 (0.75); 0.11 (0.03); 0.04 (0.01); 0.05 (0.01)",
}
COLUMNS = ["TP", "Size", "Weakest true", "Strongest false", "Threshold"]
rows, compared, misses = [["K", "t1, t2", "Source", *COLUMNS]], 0, []
for (k, t1, t2), line in PRINTED.items():
    runs, printed = repeat(thresholds, k, t1, t2), line.split("; ")
    rows += [[k, f"{t1}, {t2}", "*printed*", *printed], ["", "", "vcm", *map(cell, runs.T)]]
    for name, theirs, values in list(zip(COLUMNS, printed, runs.T, strict=True))[2:]:
        if theirs != "-" and not np.isnan(values).all():
            target, ours = float(theirs.split()[0]), np.nanmean(values)
            compared += 1
            if abs(ours - target) > max(0.1 * target, 0.005):
                count = np.isfinite(values).sum()
                misses.append(f"K = {k}, ({t1}, {t2}), {name}: {ours:.4f} from {count} runs")
print(f"Within 10% of the printed value, or its rounding: {compared - len(misses)} of {compared}.")
print(*misses, sep="\n")
table(rows)

# %% [markdown]
# The table reproduces. With correlated covariates, nearly every term passes the unconditional
# threshold, and conditioning on a few terms cures that.
#
# ## Selection
#
# TP and FP count the true and false terms selected. PE is the mean squared error on 200 new rows,
# and the noise alone contributes 1 to it.


# %% tags=["fold"]
SETTINGS = [(0, 0), (2, 0), (2, 1), (3, 0), (3, 1)]
CONTROLS = {"`Control.paper()`": vcm.Control.paper(), "`Control()`": vcm.Control()}


def selections(example, t1, t2, seed):
    truth = vcm.datasets.simulate(example, n=600, t1=t1, t2=t2, seed=seed)
    train, test, results = truth.data[:400], truth.data[400:], []
    for control, method in itertools.product(CONTROLS.values(), ("conditional", "greedy")):
        best = vcm.select(FORMULA, train, method=method, control=control, seed=seed)
        found = len(set(best.selected) & set(truth.terms))
        results += [found, len(best.selected) - found, np.mean((test.y - best.predict(test)) ** 2)]
    return np.reshape(results, (2, 6))


def selection_table(example, printed):
    rows = [["t1, t2", "Source", "Conditional TP", "FP", "PE", "Greedy TP", "FP", "PE"]]
    for (t1, t2), line in zip(SETTINGS, printed, strict=True):
        runs = repeat(selections, example, t1, t2)
        rows.append([f"{t1}, {t2}", "*printed*", *line.split("; ")])
        rows += [["", name, *map(cell, runs[:, at].T)] for at, name in enumerate(CONTROLS)]
    return table(rows)


# %% [markdown]
# ### Example 3: four true terms

# %% tags=["fold"]
selection_table(
    3,
    [
        "4 (0); 0.54 (0.75); 1.10 (0.05); 4 (0); 13.01 (3.73); 1.41 (0.17)",
        "4 (0); 0.20 (0); 0.78 (0.06); 4 (0); 0.41 (0); 1.10 (0.05)",
        "3.97 (0); 0.26 (0); 1.27 (0.24); 3.90 (0); 0.14 (0); 1.63 (0.41)",
        "4 (0); 0.19 (0); 1.03 (0.06); 3.99 (0); 0.57 (0); 1.22 (0.07)",
        "3.95 (0); 0.31 (0.75); 1.30 (0.12); 3.77 (0); 0.27 (0); 1.29 (0.17)",
    ],
)

# %% [markdown]
# ### Example 4: eight true terms

# %% tags=["fold"]
selection_table(
    4,
    [
        "8 (0); 0.21 (0); 1.24 (0.09); 8 (0); 10.71 (3.73); 1.57 (0.20)",
        "8 (0); 0.13 (0); 1.17 (0.09); 8 (0); 0.60 (0); 1.16 (0.10)",
        "7.80 (0); 0.20 (0); 2.16 (0.58); 7.55 (0.75); 0.26 (0); 2.26 (0.70)",
        "7.90 (0); 0.10 (0); 1.21 (0.12); 7.98 (0); 0.71 (0); 1.29 (0.10)",
        "7.75 (0); 0.18 (0); 1.65 (0.26); 7.35 (0.75); 0.28 (0); 1.84 (0.42)",
    ],
)

# %% [markdown]
# ### What does not reproduce
#
# - **False positives.** `Control.paper()` has almost none. The printed counts are all higher, above
#   all Greedy-INIS's 13.01 and 10.71 with independent covariates.
# - **The printed PE of 0.78** is below the noise variance of 1, so it cannot be an expected error.
# - **The printed losses under correlation.** Where `t2` is 1, the paper misses more true terms and
#   has higher errors than `Control.paper()`, as much as 2.26 against 1.34.
# - **A few printed errors are lower** than those of `Control.paper()`, such as 1.03 against 1.11 in
#   Example 3, and 1.16 against 1.23 in Example 4. vcm refits the chosen terms by least squares, and
#   the paper does not say whether it does.
