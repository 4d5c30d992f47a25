"""What a summary says of the family, and of how well it fits."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.families.choice import parameters_of
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.report.text_table import TextTable, number


def family_facts(design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
    """None for least squares."""
    family, regression = design.family, design.regression
    if family.is_least_squares:
        return []
    details = [
        f"{name} {number(value)}"
        for name, value in parameters_of(family).items()
        if is_fitted or name not in family.estimated
    ]
    events = f"{int(regression.response.sum()):,}"
    meaning = "" if design.success is None else f" ({design.success})"
    if (follow_up := regression.follow_up) is not None:
        strata = [design.recipe.variables[key].label for key in design.recipe.strata]
        details = (
            [f"{follow_up.strata.max() + 1:,} strata of {', '.join(strata)}"] if strata else []
        )
        return [
            ("Family", ", ".join(["Cox, with Efron's ties", *details])),
            ("Events", events + meaning),
        ]
    facts = [("Family", ", ".join([family.name, f"{family.link.name} link", *details]))]
    if regression.trials is not None:
        facts.append(
            (
                "Successes",
                f"{regression.response @ regression.trials:,.0f} in "
                f"{regression.trials.sum():,.0f} trials",
            )
        )
    elif isinstance(family, QuasiBinomial) and regression.is_binary:
        facts.append(("Successes", events + meaning))
    return facts


def fit_in_words(design: Design, fit: Fit) -> str:
    assert fit.reweighting is not None
    edf = f"edf {fit.edf.sum():.1f}"
    if design.regression.follow_up is not None:
        ratio = f"likelihood ratio {max(fit.null_deviance - fit.deviance, 0):.2f}"
        return f"concordance {number(fit.reweighting.concordance or 0.0, 3)}, {ratio}, {edf}"
    words = (
        f"deviance {number(fit.deviance, 5)}, {1 - fit.deviance / fit.null_deviance:.1%} "
        f"explained, {edf}"
    )
    return (
        words
        if design.family.dispersion
        else f"{words}, dispersion {number(fit.reweighting.dispersion)}"
    )


def ratio_table(design: Design, fit: Fit) -> list[TextTable]:
    """The ratio for each covariate's coefficient, or for its curve's average."""
    if (ratio := design.family.ratio) is None:
        return []
    half_widths = t_multiplier(fit.estimates.block_df, 0.95) * fit.average_se
    rows = []
    for at, block in enumerate(design.regression.blocks):
        if block.covariate is not None and 0 < half_widths[at] < np.inf:
            with np.errstate(over="ignore"):
                values = np.exp(fit.average[at] + half_widths[at] * np.array([0, -1, 1]))
            # A small effect per unit needs more digits, to be told from 1.
            digits = int(np.clip(2 - np.floor(np.log10(half_widths[at])), 3, 9))
            name = design.names[at] + ("" if block.axis is None else " (average)")
            rows.append([name, *(number(value, digits) for value in values)])
    caption = f"{ratio.capitalize()}s, with 95% intervals"
    return [TextTable(caption, ["term", ratio, "lower", "upper"], rows, "lrrr")] if rows else []
