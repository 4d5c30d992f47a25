# %% [markdown]
# # A panel: has the demand for cigarettes changed?
#
# These are 46 US states in each year from 1963 to 1992 (Baltagi and Levin, 1992; `Cigar`, in the R
# package plm). `sales` is in packs a head, `price` is that of a pack, and `ndi` is disposable income a
# head. Have sales become more sensitive to price, or to income? Run this page from the folder
# `vignettes`.
#
# States differ for many reasons, and so do years. `| state + year` absorbs an effect for each, so a
# state is compared with itself, beside the other states in the same year. Its errors persist, so we
# cluster by state. With logs on both sides, the coefficients are elasticities.

# %%
import vcm

states = vcm.read_table("data/cigarettes.csv").eval("price = price / cpi\nincome = ndi / cpi")
formula = "log(sales) ~ vc(log(price) + log(income) | year) | state + year"
fit = vcm.fit(formula, states, cov_type="cluster", groups="state")
print(fit.summary())

# %% captions=["The elasticities of sales by year: steady for price, and falling to zero for income"]
figure = fit.plot()

# %% [markdown]
# Let every effect vary that plausibly could. With that of income held constant, its decline would pass
# for a change in the effect of price:

# %%
narrow = "log(sales) ~ log(income) + vc(log(price) | year) | state + year"
vcm.fit(narrow, states, cov_type="cluster", groups="state").tidy().p_varying.dropna().round(3)

# %% [markdown]
# `fit.fixed_effects` has the absorbed effects. `groups=["state", "year"]` also allows for shocks that
# several states share, which matters little for the average elasticities:

# %%
both = vcm.fit(formula, states, cov_type="cluster", groups=["state", "year"])
both.tidy()[["estimate", "se", "p_varying"]].round(3)

# %% [markdown]
# ## The answer

# %%
print(vcm.table({"By state": fit, "By state and year": both}, at=[1965, 1978, 1990]))

# %% tags=["fold"]
from IPython.display import Markdown

price = fit.tidy().loc["log(price)"]
early, late = fit.curves(at=[1965, 1990]).query("term == 'log(income)'").itertuples()
Markdown(
    f"> Where the real price was 1% higher, sales were {-price.estimate:.2f}% lower (95% CI "
    f"{-price.upper:.2f} to {-price.lower:.2f}), with no clear change over "
    f"the 30 years (p = {price.p_varying:.2f}). The link with income faded (p = "
    f"{fit.tidy().p_varying['log(income)']:.1g}, and "
    f"{fit.robustness().p_varying['log(income)', 'all']:.2f} beside its rivals). An income 1% higher "
    f"went with {early.estimate:.2f}% more sales in 1965 ({early.lower:.2f} to {early.upper:.2f}), "
    f"and {late.estimate:.2f}% in 1990 ({late.lower:.2f} to {late.upper:.2f})."
)

# %% [markdown]
# These are sales, which include packs bought for other states. And they are causal effects only if no
# state's prices or incomes moved with its taste for smoking, which fixed effects cannot ensure. See
# also [Panels](reference.md#panels), and [what to cite](reporting.md).
