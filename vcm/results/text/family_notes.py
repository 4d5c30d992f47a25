"""What can go wrong with binary, count and survival data, in words and with the remedy."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.families.library import LibraryFamily, are_whole
from vcm.engine.families.links import FOR_PROBABILITIES
from vcm.engine.families.negative_binomial import LARGEST_THETA, NegativeBinomial
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.report.text_table import shortened

# Overdispersion is told if it is at least this large, and this many standard errors above 1.
_OVERDISPERSED, _STANDARD_ERRORS = 1.25, 4.0


def troubles(design: Design, solution: Solution, cov_type: str) -> list[str]:
    """Those that call for a warning."""
    if not isinstance(solution, LikelihoodSolution):
        return []
    found = [_separation(design, solution), _overdispersion(solution, cov_type)]
    if not solution.settled:
        family, advice = solution.family, "Use fewer terms, or a smaller df"
        safe = FOR_PROBABILITIES if isinstance(family, QuasiBinomial) else ("log",)
        if isinstance(family, LibraryFamily) and family.link.name not in safe:
            advice = (
                f"The {family.link.name} link may be pressing a mean against its limit: try "
                f'link="{safe[0]}"'
            )
        found.append(f"The fit did not converge, so its estimates are unreliable. {advice}.")
    return [words for words in found if words]


def _separation(design: Design, solution: LikelihoodSolution) -> str | None:
    if solution.separation is None:
        return None
    names = shortened([design.names[block] for block in sorted(solution.separation.blocks)])
    cause = "some rows have no events"
    if isinstance(solution.family, QuasiBinomial):
        cause = "the response is predicted without error in some rows"
    elif design.regression.follow_up is not None:
        cause = "some rows have no events, or have them all before the others"
    return (
        f"Separation by {names}: {cause}, so the best coefficient is infinite. A weak prior keeps "
        "it finite. Trust its sign, but not its size; or merge levels, or use a smaller df."
    )


def _overdispersion(solution: LikelihoodSolution, cov_type: str) -> str | None:
    family, regression, ratio = solution.family, solution.regression, solution.overdispersion
    if family.dispersion is None or cov_type != "nonrobust" or ratio == 1:
        return None
    # Weights count repeated cases, unless they are the trials or the exposure behind a rate.
    weights = sizes = regression.sample.prior_weights
    if regression.trials is not None:
        sizes = regression.trials
    elif are_whole(regression.response).all():
        sizes = np.ones(len(weights))
    ratio /= np.mean(weights / sizes)
    # Pearson's statistic is erratic where means are small.
    variances = family.variance(family.mean(solution.row_predictor)) * sizes
    error = np.sqrt(np.mean(2 + 1 / variances.clip(min=0.02)) / solution.df_resid)
    if ratio < max(_OVERDISPERSED, 1 + _STANDARD_ERRORS * error):
        return None
    remedy = (
        '"quasibinomial"' if isinstance(family, QuasiBinomial) else '"negbin" or "quasipoisson"'
    )
    return (
        f"The counts are overdispersed: they vary {ratio:.3g} times as much as the {family.name} "
        "family allows, so standard errors and tests are too confident. "
        f'Use family={remedy}, or cov_type="HC1".'
    )


def better_family(design: Design, solution: Solution) -> list[str]:
    """A note if the response calls for another family."""
    family = solution.family
    if family.is_least_squares and design.regression.is_binary:
        return [
            f'{design.response} is 0 or 1, and was fitted by least squares. Pass family="binomial" '
            "for odds ratios, and for fitted values that stay between 0 and 1."
        ]
    if isinstance(family, NegativeBinomial) and family.theta > LARGEST_THETA / 100:
        return [
            'The counts show no overdispersion, so theta has no upper limit: family="poisson" '
            "fits as well."
        ]
    return []
