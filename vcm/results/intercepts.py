"""The Intercept row of a term table, at typical covariates or at covariates of zero."""

from vcm.checks.rival_fits import quiet_refits
from vcm.design.arrays.design import Design
from vcm.design.new_data.typical_curves import typical_curves
from vcm.engine.assembly.inference import infer
from vcm.engine.fitting.reweighting import solve
from vcm.engine.inference.fit import Fit


def at_typical_covariates(design: Design, fit: Fit) -> Fit:
    """Return the fit with its intercepts' averages and tests at typical covariates.

    A model from a file of the first three formats is solved again to find them.
    """
    if (typical := fit.typical) is None:
        with quiet_refits():
            solution = solve(design.regression, design.family.before_fitting(), fit.smooth)
            curves = typical_curves(design, solution.unpenalised.coordinates)
            typical = infer(solution, design.term_blocks, fit.covariance, curves).typical
    assert typical is not None
    return fit.with_intercepts(typical, design.term_blocks)


def as_summarised(design: Design, fit: Fit) -> Fit:
    """Return the fit whose numbers a summary shows. An old file keeps the numbers that it had."""
    return fit if fit.typical is None else at_typical_covariates(design, fit)


def intercept_in_words(design: Design, fit: Fit) -> str:
    """Say at which covariates the summary's Intercept row is, or nothing if that cannot matter."""
    blocks = design.regression.blocks
    has_curve = any(one.covariate is None and one.axis is not None for one in blocks)
    if not has_curve or (len(blocks) == 1 and not design.recipe.offsets):
        return ""
    if fit.typical is None:
        return (
            "The Intercept row is at covariates of zero. plot() and tidy(typical=True) give it at "
            "typical covariates."
        )
    link = design.family.link.name
    scale = "" if link == "identity" else f" It is on the {link} scale."
    return (
        "The Intercept row is at typical covariates (medians and commonest levels), as in plot() "
        f"and tidy(typical=True).{scale}"
    )
