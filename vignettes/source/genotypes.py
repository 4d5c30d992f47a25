# %% [markdown]
# # A genotype study: which loci decide who survives an infection?
#
# Boyartchuk and others (2001) infected mice from a cross of two strains with *Listeria*, and followed
# them for 264 hours (`listeria`, in the R package qtl). We have 116 mice and 131 markers in PLINK
# files, whose positions are those of the genetic map. Run this page from the folder `vignettes`.
#
# ## Screen
#
# `screen` tests each marker on its own, and lets its effect change as the infection runs its course.
# With so few deaths, four basis functions are enough. Mice are matched to their genotypes by `IID`.

# %%
import vcm

mice, calls = vcm.read_table("data/listeria.csv"), "data/listeria.bed"
formula = "Surv(hours, died) ~ vc(. | hours, df=4)"
scan = vcm.screen(formula, mice, features=calls)
tests = scan.tidy()
peaks = tests.groupby("chromosome").head(1)
peaks[["chromosome", "allele", "n", "estimate", "se", "p_value", "p_varying"]].head(4)

# %% [markdown]
# `estimate` is the log hazard ratio for each copy of the `allele`, were it constant; C is that of the
# strain BALB/cByJ. `p_value` tests the whole curve. It is larger than `estimate / se` would give for a
# constant effect, as on chromosome 5, and smaller for one that changes, as on 6. `n` mice have a call,
# and the others get the marker's mean.

# %% captions=["The p-value of each marker along the genome, with peaks on chromosomes 5 and 13"]
figure = scan.plot_manhattan()

# %%
scan.inflation.round(2)

# %% [markdown]
# An inflation far above 1 can mean that the tests are too bold. Here it does not: linked markers rise
# together, and the chromosomes with a peak hold nearly half of them. When the mice are given each
# other's genotypes, it is about 1 on average.

# %%
RUNS = 100
shuffled = [mice.assign(IID=mice.IID.sample(frac=1, random_state=k).values) for k in range(RUNS)]
(sum(vcm.screen(formula, one, features=calls).inflation for one in shuffled) / RUNS).round(2)

# %% [markdown]
# Mice of one cross are all about equally related. In a study of families or of several populations,
# pass `kinship=True`; see [Scans](reference.md#scans).

# %% [markdown]
# ## Select
#
# Neighbouring markers are inherited together, so each peak is wide. `select` fits the markers jointly,
# and `stand_ins` names those that the data cannot tell from the chosen ones.

# %%
best = vcm.select(formula, mice, features=calls)
best.stand_ins

# %% captions=["The hazard ratio for each allele of the selected markers, over time"]
figure = best.plot(best.selected, transform="exp")

# %% [markdown]
# Few mice died after 150 hours, as the spikes show, so read nothing into the ends of these curves.

# %% [markdown]
# ## Average
#
# A short list leaves out whatever is too weak to select. `average` keeps every marker, each by its
# probability.

# %%
model = vcm.average(formula, mice, features=calls)
print(model.summary())

# %% [markdown]
# No single marker is likely, since linked markers share their probability. So add it up over a region.
# The sum is the number of markers there that are expected to matter.

# %%
expected = model.inclusion.groupby(tests.chromosome).sum().nlargest(6)
expected.round(1)

# %% [markdown]
# ## The answer
#
# Each significant peak is fitted alone with a constant effect, which gives its hazard ratio.

# %% tags=["fold"]
from IPython.display import Markdown

ratios = []
for marker, chromosome in peaks.query("p_value < 0.05 / 131").chromosome.items():
    alone = vcm.fit(f"Surv(hours, died) ~ `{marker}`", mice, features=calls)
    (found,) = alone.tidy(transform="exp").itertuples()
    ratios.append(
        f"{found.estimate:.2f} (95% CI {found.lower:.2f} to {found.upper:.2f}) at {marker} on "
        f"chromosome {chromosome}"
    )
Markdown(
    f"> Of 131 markers tested in Cox's model, those at {len(ratios)} loci passed Bonferroni's 5% "
    f"level. Each C allele multiplied the hazard of death by {', and by '.join(ratios)}. Such "
    "sizes are overstated, since each marker was picked as its peak. The locus on chromosome 6 that "
    "`select` adds is no more than a lead, and no locus is narrowed to one marker."
)

# %% [markdown]
# Report the p-values of `screen`, which are valid one by one, and not those of the selected model.
# See also [what to cite](reporting.md).
