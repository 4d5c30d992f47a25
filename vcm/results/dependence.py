"""Random effects and autocorrelation, as tables and in words."""

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.rows.series import MONTHS
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.fitting.cross_products import LARGEST_FACTOR
from vcm.engine.fitting.identifiability import relative_spreads, repeats_fixed_terms
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.fit import Fit
from vcm.engine.model.dependence import is_nested
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.errors import VCMError
from vcm.report.text_table import TextTable, counted, number

_SINGULAR = 1e-3


def working_weights(design: Design, fit: Fit) -> Array:
    return (
        design.regression.sample.prior_weights
        if fit.reweighting is None
        else fit.reweighting.weights
    )


def dispersion_of(design: Design, fit: Fit) -> float:
    if fit.reweighting is not None:
        return fit.reweighting.dispersion
    return float(fit.deviance / (design.regression.sample.size - fit.edf.sum()))


def unit_variance(design: Design, fit: Fit) -> float:
    """The working error variance of a row of the mean weight."""
    return float(dispersion_of(design, fit) / working_weights(design, fit).mean())


def effect_frames(design: Design, fit: Fit) -> dict[str, pd.DataFrame]:
    frames: dict[str, pd.DataFrame] = {}
    for grouping, effects in zip(design.groupings, fit.random_effects, strict=True):
        frame = pd.DataFrame(effects, grouping.levels.copy(), list(grouping.names), copy=True)
        frames[grouping.label] = (
            frames[grouping.label].join(frame) if grouping.label in frames else frame
        )
    return frames


def component_frame(design: Design, fit: Fit) -> pd.DataFrame:
    rows, unit = [], unit_variance(design, fit)
    for grouping, factor in zip(
        design.groupings, fit.variances.factors if fit.variances else (), strict=True
    ):
        covariance = unit * factor @ factor.T
        inverse_sd = reciprocal(np.sqrt(np.diagonal(covariance)))
        correlations = covariance * np.outer(inverse_sd, inverse_sd)
        for at, name in enumerate(grouping.names):
            links = {
                f"correlation_{k + 1}".removesuffix("_1"): correlations[at, k] for k in range(at)
            }
            rows.append(
                {"group": grouping.label, "term": name, "variance": covariance[at, at], **links}
            )
    if design.family.dispersion is None:
        rows.append({"group": "Residual", "term": "", "variance": dispersion_of(design, fit)})
    frame = pd.DataFrame(rows) if rows else pd.DataFrame({"group": [], "term": [], "variance": []})
    frame.insert(3, "sd", np.sqrt(frame["variance"]))
    return frame if "correlation" in frame else frame.assign(correlation=np.nan)


def component_tables(design: Design, fit: Fit) -> list[TextTable]:
    if not design.groupings:
        return []
    frame, counts = (
        component_frame(design, fit),
        {one.label: len(one.levels) for one in design.groupings},
    )
    links = frame.filter(like="correlation").apply(
        lambda row: " ".join(f"{x:.3f}" for x in row.dropna()), axis=1
    )
    rows = [
        [
            one.group,
            f"{counts[one.group]:,}" if one.term else "",
            one.term,
            number(one.variance),
            number(one.sd),
            link,
        ]
        for one, link in zip(frame.itertuples(), links, strict=True)
    ]
    width, header = (
        6 if links.any() else 5,
        ["group", "levels", "term", "variance", "sd", "correlation"],
    )
    return [
        TextTable(
            "Variance components", header[:width], [row[:width] for row in rows], "lrlrrr"[:width]
        )
    ]


def dependence_in_words(design: Design) -> list[str]:
    """The structure alone, without its estimates."""
    series = design.regression.dependence.autoregressive
    return sorted(one.code for one in design.groupings) + (
        [f"AR(1) {_order(design)}"] if series else []
    )


def error_facts(design: Design, fit: Fit) -> list[tuple[str, str]]:
    facts, series = [], design.regression.dependence.autoregressive
    if series is not None and fit.variances is not None and design.rows.time is not None:
        step = _distance(series.step, design.rows.time[1])
        link = f"correlation {fit.variances.autocorrelation:.3f} at a distance of {step}"
        facts.append(("Errors", f"AR(1) {_order(design)}; {link}"))
    details = f", {counted(fit.maxlags, 'lag')} {_order(design)}" if fit.cov_type == "HAC" else ""
    return [*facts, ("Covariance", fit.cov_type + details)]


def _order(design: Design) -> str:
    series, time = design.regression.dependence.series, design.rows.time
    assert series is not None
    assert time is not None
    count = int(series.codes.max()) + 1
    order = "in the order of the rows" if time[0] == "row" else f"along {time[0]}"
    return order if count == 1 else f"{order} within {count:,} series"


def _distance(step: float, kind: str) -> str:
    if kind == MONTHS:
        years, months = divmod(round(step), 12)
        return counted(round(step), "month") if months else counted(years, "year")
    return f"{step:.4g}" if kind == "number" else _duration(step)


def _duration(days: float) -> str:
    units = (("day", 1), ("hour", 24), ("minute", 1440), ("second", 86_400))
    name, per_day = next((unit for unit in units if days * unit[1] > 0.999), units[-1])
    amount = f"{days * per_day:.4g}"
    return f"1 {name}" if amount == "1" else f"{amount} {name}s"


def singular_notes(design: Design, fit: Fit) -> list[str]:
    notes, regression = [], design.regression
    factors = fit.variances.factors if fit.variances else ()
    for term, grouping, factor in zip(
        regression.dependence.random_terms, design.groupings, factors, strict=True
    ):
        if relative_spreads(term, factor, regression.inputs.covariates).min() < _SINGULAR:
            notes.append(
                f"{grouping.code} is singular: a variance is zero, or a correlation is 1 or -1. "
                "A simpler term fits as well."
            )
    return notes


def require_identified(design: Design, solution: Solution) -> None:
    """Refuse a random effect whose variance would be an arbitrary number."""
    whitener, regression = solution.plain.working.whitener, design.regression
    factors = () if whitener is None else whitener.variances.factors
    terms = regression.dependence.random_terms
    for term, grouping, factor in zip(terms, design.groupings, factors, strict=True):
        if repeats_fixed_terms(term, solution.plain):
            raise VCMError(
                f"The other terms already give each level of {grouping.label} its own effect, so "
                f"{grouping.code} has no variance to estimate. Keep one or the other."
            )
        if relative_spreads(term, factor, regression.inputs.covariates).max() > LARGEST_FACTOR / 2:
            raise VCMError(
                f"{grouping.code} leaves no error: the response hardly varies within a level of "
                f"{grouping.label}. If it was measured once for each, fit one row for each."
            )


def require_variation_within(design: Design) -> None:
    """A binary response that never changes within a level gives that level an infinite effect."""
    regression = design.regression
    if not isinstance(design.family, QuasiBinomial) or not regression.is_binary:
        return
    for term, grouping in zip(regression.dependence.random_terms, design.groupings, strict=True):
        if is_nested(term.codes, regression.response.astype(np.intp)):
            raise VCMError(
                f"{design.response} never changes within a level of {grouping.label}, so "
                f"{grouping.code} has no finite variance. Fit one row for each, or use groups= "
                "with "
                'cov_type="cluster".'
            )
