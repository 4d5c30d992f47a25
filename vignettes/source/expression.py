# %% [markdown]
# # Gene expression
#
# Some patients with acute lymphoblastic leukaemia carry a fusion of the genes BCR and ABL1. Which genes'
# expression marks the fusion, does that change with age, and how well can the fusion be predicted?
#
# The data are those of Chiaretti and others (2004), from the Bioconductor package ALL. They have 123
# patients, and here the 1,000 probes that vary most. So there are far more columns than rows, and many of
# the columns are correlated. Each of the three verbs for such data answers its own question.

# %%
import warnings

import numpy as np

import vcm

warnings.simplefilter("ignore", vcm.VCMWarning)  # the summaries repeat every warning
patients = vcm.read_table("data/leukaemia.csv.gz")
FORMULA = "fusion ~ vc(. | age, df=4)"
patients.iloc[:3, :6]

# %% [markdown]
# The dot stands for every other column. `age` is the exposure: the variable along which each probe's
# effect may change. With only 36 carriers, `df=4` limits each curve to a cubic.
#
# ## Which probes are associated, one by one?

# %% captions=["The utility of each probe on its own, by rank"]
ranking = vcm.screen(FORMULA, patients, family="binomial", progress=False)
print(ranking.summary())
figure = ranking.plot()

# %% [markdown]
# Many probes are associated with the fusion. Each is tested alone, so a probe that only follows another
# counts too. The third, `1635_at`, measures ABL1 itself. With so many true associations, the high
# inflation is no fault. No `p(constant)` is small enough to show a change with age, among 1,000 tests.
#
# ## Which few matter together?
#
# `inference="conditional"` tests each probe given the others that were selected. `resamples=` repeats the
# search on subsamples of the patients, to show how much the choice depends on who is in the study.

# %%
RUNS = 100
best = vcm.select(
    FORMULA, patients, family="binomial", inference="conditional", resamples=RUNS, progress=False
)
print(best.summary())

# %% captions=["How often each probe, and its cluster of correlated probes, was selected"]
figure = best.plot_frequency()

# %% [markdown]
# Two probes fit these patients well, but they are not a finding. The probe of ABL1 is selected most often,
# yet in only about a quarter of the subsamples, and many others take its place. The q-values say the same:
# the data cannot tell which of many correlated probes matters. The p-values in the first table ignore the
# search, and would mislead. `best.candidates` has these figures for all 1,000 probes.
#
# ## What predicts best?
#
# `average` uses all the probes. It weighs five models, from a sparse one to ridge regression, by how well
# they predict held-out patients.

# %%
model = vcm.average(FORMULA, patients, family="binomial", progress=False)
print(model.summary())

# %% [markdown]
# The fit to these same patients is too good to believe, as it is for any model with more columns than rows.
# So judge it on patients that it has not seen. Here each fifth of them is held out in turn. The score is the
# share of the variance of `fusion` that the predicted probabilities explain.

# %%
folds = np.random.default_rng(0).permutation(len(patients)) % 5
for verb in (vcm.select, vcm.average):
    chances = np.zeros(len(patients))
    for fold in range(5):
        fitted = verb(FORMULA, patients[folds != fold], family="binomial", progress=False)
        chances[folds == fold] = fitted.predict(patients[folds == fold])
    score = 1 - np.mean((patients.fusion - chances) ** 2) / np.var(patients.fusion)
    print(f"{verb.__name__}: {score:.2f}")

# %% [markdown]
# Use `select` to name a few terms, with their curves and tests. Use `average` to predict.
