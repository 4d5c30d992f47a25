"""The wording of summaries and notes that depends on the family. `words_for` chooses it."""

from itertools import pairwise

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.families.family import Family, Parameter
from vcm.engine.families.links import FOR_PROBABILITIES
from vcm.engine.families.negative_binomial import LARGEST_THETA, SMALLEST_THETA, NegativeBinomial
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.families.quantile import Quantile
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.survival.follow_up import follow_up_in
from vcm.errors import VCMError
from vcm.report.text_table import TextTable, number
from vcm.results.attributes import FitAttributes
from vcm.results.residuals import quantile_residuals_of, scaled_residuals


class FamilyWords:
    """The default wording, for a family fitted by likelihood. Subclasses override what differs."""

    method = "by maximum likelihood"
    loss = "deviance, by the score test,"
    null_resampling = "random signs"
    remedy_for_unequal_variance = "another family, or a robust covariance"
    cause_of_separation = "some rows have no events"
    overdispersed_families = '"negbin" or "quasipoisson"'
    safe_links: tuple[str, ...] = ("log",)
    # True if predictions are ratios to a reference row. They are then drawn on a log scale.
    predicts_ratios = False

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        family = design.family
        details = [
            f"{name} {_in_words(value)}"
            for name, value in family.parameters.items()
            if is_fitted or name not in family.estimated
        ]
        return [("Family", ", ".join([family.name, f"{family.link.name} link", *details]))]

    def tables(self, design: Design, fit: Fit) -> list[TextTable]:
        """Return any tables that a summary has for the family's own parameters."""
        return []

    def require_response_scale(self) -> None:
        """Refuse ``scale="response"`` if the family has no mean to average."""

    def quality(self, design: Design, fit: FitAttributes) -> str:
        """Describe the goodness of fit, for the summary's line "Fit"."""
        within = "" if fit.rsquared_within is None else f" ({fit.rsquared_within:.1%} within)"
        explained = f"{fit.rsquared:.1%} explained{within}"
        words = f"deviance {number(fit.deviance, 5)}, {explained}, edf {fit.edf:.1f}"
        return words if design.family.dispersion else f"{words}, dispersion {number(fit.scale)}"

    def predicted(self, design: Design) -> str:
        """Return the name of the predicted quantity, for the label of an axis."""
        return design.response

    def gain(self, deviance: float, null_deviance: float) -> str:
        """Describe how much an averaged model's candidates improve on its base terms."""
        return f"{max(1 - deviance / max(null_deviance, 1e-300), 0):.1%} explained"

    def noise(self, variance: float) -> str:
        """Describe the residual standard deviation. Only least squares reports one."""
        return ""

    def residuals(self, design: Design, fit: Fit) -> tuple[Array, str]:
        """Return the residuals for the diagnostic plots, and the name of their kind."""
        quantiles = quantile_residuals_of(design, fit)
        return (
            (scaled_residuals(design, fit), "deviance")
            if quantiles is None
            else (quantiles, "quantile")
        )

    def not_converged(self, family: Family) -> list[str]:
        advice = "Use fewer terms, or a smaller df"
        if family.limits[0] == 0 and family.link.name not in self.safe_links:
            advice = (
                f"The {family.link.name} link may be pushing a fitted mean to the edge of its "
                f'possible range: try link="{self.safe_links[0]}"'
            )
        return [f"The fit did not converge, so its estimates are unreliable. {advice}."]

    def better_family(self, design: Design, family: Family) -> list[str]:
        """Return a note if another family would suit the response better than the fitted one."""
        if not isinstance(family, NegativeBinomial) or family.theta <= LARGEST_THETA / 100:
            return []
        return [
            'The counts show no overdispersion, so theta has no upper limit: family="poisson" '
            "fits as well."
        ]


class _LeastSquaresWords(FamilyWords):
    method = "by least squares"
    loss = "squared residual"
    null_resampling = "permutation"
    remedy_for_unequal_variance = "variance=, or a robust covariance"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        return []

    def quality(self, design: Design, fit: FitAttributes) -> str:
        within = "" if fit.rsquared_within is None else f", within {fit.rsquared_within:.3f}"
        # A model from a file of the first three formats keeps the number that it showed.
        is_old = fit._fit.typical is None
        weight = 1.0 if is_old else float(design.regression.sample.prior_weights.mean())
        noise = self.noise(fit.scale / weight) + " at the mean weight" * (abs(weight - 1) > 1e-9)
        return (
            f"R-squared {fit.rsquared:.3f} (adjusted {fit.rsquared_adj:.3f}{within})"
            f"{noise}, edf {fit.edf:.1f}"
        )

    def noise(self, variance: float) -> str:
        return f", residual sd {number(np.sqrt(variance))}"

    def residuals(self, design: Design, fit: Fit) -> tuple[Array, str]:
        return scaled_residuals(design, fit), "standardised"

    def not_converged(self, family: Family) -> list[str]:
        """Return no warning: only the variances can fail to converge, which `fit_notes` reports."""
        return []

    def better_family(self, design: Design, family: Family) -> list[str]:
        if not design.regression.is_binary or design.absorbed:  # fixed effects would bias a logit
            return []
        return [
            f'{design.response} is 0 or 1, and was fitted by least squares. Pass family="binomial" '
            "for odds ratios, and for fitted values that stay between 0 and 1."
        ]


class _BinomialWords(FamilyWords):
    cause_of_separation = "the response is predicted without error in some rows"
    overdispersed_families = '"quasibinomial"'
    safe_links = FOR_PROBABILITIES

    def predicted(self, design: Design) -> str:
        return "probability"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        facts = super().facts(design, is_fitted)
        regression = design.regression
        if (trials := regression.trials) is not None:
            successes = f"{regression.response @ trials:,.0f} in {trials.sum():,.0f} trials"
            return [*facts, ("Successes", successes)]
        return [*facts, ("Successes", _events(design))] if regression.is_binary else facts


class _CoxWords(FamilyWords):
    cause_of_separation = "some rows have no events, or have them all before the others"
    predicts_ratios = True
    model = "Cox"

    def require_response_scale(self) -> None:
        raise VCMError(
            'Cox\'s model has no scale="response". For hazard ratios pass transform="exp", and for '
            'chances of survival use predict(type="survival").'
        )

    def predicted(self, design: Design) -> str:
        return "relative risk"

    def gain(self, deviance: float, null_deviance: float) -> str:
        return f"likelihood ratio {max(null_deviance - deviance, 0):.1f}"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        words = f"{self.model}, with Efron's ties"
        if strata := [design.recipe.variables[key].label for key in design.recipe.strata]:
            codes = design.regression.structure.strata(design.regression.sample.size)
            words += f", {codes.max() + 1:,} strata of {', '.join(strata)}"
        return [("Family", words), ("Events", _events(design))]

    def quality(self, design: Design, fit: FitAttributes) -> str:
        assert fit.concordance is not None
        ratio = f"likelihood ratio {max(fit.null_deviance + 2 * fit.llf, 0):.2f}, "
        ratio = "" if np.isnan(fit.llf) else ratio
        return f"concordance {number(fit.concordance, 3)}, {ratio}edf {fit.edf:.1f}"


class _FineGrayWords(_CoxWords):
    model = "Fine-Gray"

    def require_response_scale(self) -> None:
        raise VCMError(
            'Fine and Gray\'s model has no scale="response". For subdistribution hazard ratios '
            'pass transform="exp", and for the cumulative incidence use predict(type="risk").'
        )

    def predicted(self, design: Design) -> str:
        return "relative subdistribution hazard"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        follow_up = follow_up_in(design.regression)
        assert follow_up is not None
        competing = 0 if follow_up.competing is None else np.sum(follow_up.competing.until > 0)
        events = int(follow_up.is_event.sum())
        counts = (
            f"{events:,} of cause {design.success}; {competing:,} of competing causes; "
            f"{len(follow_up.stop) - events - competing:,} censored"
        )
        return [super().facts(design)[0], ("Events", counts)]


class _OrdinalWords(FamilyWords):
    cause_of_separation = "some rows are all in the lowest level, or all in the highest"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        return [
            ("Family", f"ordinal, {design.family.link.name} link"),
            ("Levels", " < ".join(map(str, design.levels))),
        ]

    def predicted(self, design: Design) -> str:
        return f"mean level (1 to {len(design.levels)})"

    def tables(self, design: Design, fit: Fit) -> list[TextTable]:
        family = design.family
        assert isinstance(family, Ordinal)
        errors = ["fixed"] * len(family.thresholds)
        if fit.parameter_errors is not None:
            variances = np.diagonal(fit.parameter_errors.covariance(fit.estimates.covariance))
            for at, variance in zip(family.free, variances, strict=True):
                errors[at] = number(np.sqrt(variance), 3)
        names = [f"{low} | {high}" for low, high in pairwise(design.levels)]
        rows = [
            list(row) for row in zip(names, map(number, family.thresholds), errors, strict=True)
        ]
        caption = "Thresholds (a positive coefficient favours the higher levels)"
        return [TextTable(caption, ["between", "estimate", "std err"], rows, "lrr")]


class _QuantileWords(FamilyWords):
    method = "by the smoothed check loss"
    loss = "check loss, by the score test,"
    remedy_for_unequal_variance = "nothing here, since a quantile's standard errors allow for it"

    def facts(self, design: Design, is_fitted: bool = True) -> list[tuple[str, str]]:
        family = design.family
        assert isinstance(family, Quantile)
        bandwidth = f", bandwidth {number(family.bandwidth, 3)}" if is_fitted else ""
        return [("Family", f"quantile {family.tau:g}{bandwidth}")]

    def quality(self, design: Design, fit: FitAttributes) -> str:
        below = np.average(fit.resid < 0, weights=design.regression.sample.prior_weights)
        return (
            f"{fit.rsquared:.1%} of the check loss explained, {below:.1%} of the rows below the "
            f"fit, edf {fit.edf:.1f}"
        )

    def predicted(self, design: Design) -> str:
        return f"{design.family.parameters['tau']:g} quantile of {design.response}"

    def residuals(self, design: Design, fit: Fit) -> tuple[Array, str]:
        residuals = design.regression.response - fit.means
        return residuals / np.std(residuals), "standardised"


class _TruncatedWords(FamilyWords):
    cause_of_separation = "some rows all have a count of 1"
    overdispersed_families = '"truncated_negbin"'

    def better_family(self, design: Design, family: Family) -> list[str]:
        theta = family.parameters.get("theta", 1.0)
        assert isinstance(theta, float)
        if theta > LARGEST_THETA / 100:
            return [
                "The counts show no overdispersion, so theta has no upper limit: "
                'family="truncated_poisson" fits as well.'
            ]
        if theta < SMALLEST_THETA * 10:
            return [
                "theta is at its lower limit, as happens if most counts are 1 and a few are large. "
                "The intercept then has no meaning, but the other terms and predictions are sound."
            ]
        return []


_OWN_WORDS = {
    "ordinal": _OrdinalWords,
    "quantile": _QuantileWords,
    "truncated_poisson": _TruncatedWords,
    "truncated_negbin": _TruncatedWords,
    "fine-gray": _FineGrayWords,
    "binomial": _BinomialWords,
    "quasibinomial": _BinomialWords,
    "cox": _CoxWords,
}


def words_for(family: Family) -> FamilyWords:
    return (
        _LeastSquaresWords()
        if family.is_least_squares
        else _OWN_WORDS.get(family.name, FamilyWords)()
    )


def _in_words(parameter: Parameter) -> str:
    if isinstance(parameter, tuple):
        return f"({', '.join(map(number, parameter))})"
    return number(parameter)


def _events(design: Design) -> str:
    meaning = "" if design.success is None else f" ({design.success})"
    return f"{int(design.regression.response.sum()):,}{meaning}"


def ratio_table(design: Design, fit: Fit) -> list[TextTable]:
    """Tabulate the odds, rate or hazard ratio of each covariate. A curve's average is used."""
    if (ratio := design.family.ratio) is None:
        return []
    half_widths = t_multiplier(fit.estimates.block_df, 0.95) * fit.average_se
    rows = []
    for at, block in enumerate(design.regression.blocks):
        if block.covariate is not None and 0 < half_widths[at] < np.inf:
            with np.errstate(over="ignore"):
                values = np.exp(fit.average[at] + half_widths[at] * np.array([0, -1, 1]))
            # A small effect per unit needs more digits, for its ratio to differ visibly from 1.
            digits = int(np.clip(2 - np.floor(np.log10(half_widths[at])), 3, 9))
            name = design.names[at] + ("" if block.axis is None else " (average)")
            rows.append([name, *(number(value, digits) for value in values)])
    caption = f"{ratio.capitalize()}s, with 95% intervals"
    return [TextTable(caption, ["term", ratio, "lower", "upper"], rows, "lrrr")] if rows else []
