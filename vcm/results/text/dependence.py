"""The summary lines, tables and notes about random effects and autocorrelation."""

from vcm.design.arrays.design import Design
from vcm.design.rows.series import MONTHS
from vcm.engine.inference.fit import Fit
from vcm.engine.structures.mixed.identifiability import relative_sds_of
from vcm.report.text_table import TextTable, counted, number
from vcm.results.dependence import component_frame

_SINGULAR = 1e-3


def component_tables(design: Design, fit: Fit) -> list[TextTable]:
    if not design.groupings:
        return []
    frame = component_frame(design, fit)
    counts = {one.label: len(one.levels) for one in design.groupings}
    correlations = frame.filter(like="correlation").apply(
        lambda row: " ".join(f"{x:.3f}" for x in row.dropna()), axis=1
    )
    rows = [
        [
            one.group,
            f"{counts[one.group]:,}" if one.term else "",
            one.term,
            number(one.variance),
            number(one.sd),
            correlation,
        ]
        for one, correlation in zip(frame.itertuples(), correlations, strict=True)
    ]
    width = 6 if correlations.any() else 5
    header = ["group", "levels", "term", "variance", "sd", "correlation"]
    return [
        TextTable(
            "Variance components", header[:width], [row[:width] for row in rows], "lrlrrr"[:width]
        )
    ]


def dependence_in_words(design: Design) -> list[str]:
    """List the model's random terms and any AR(1) structure, without their estimates."""
    series = design.regression.dependence.autoregressive
    return sorted(one.code for one in design.groupings) + (
        [f"AR(1) {_order_in_words(design)}"] if series else []
    )


def error_facts(design: Design, fit: Fit) -> list[tuple[str, str]]:
    facts = []
    series = design.regression.dependence.autoregressive
    if series is not None and design.rows.time is not None:
        step = _step_in_words(series.step, design.rows.time[1])
        correlation = f"correlation {fit.variances.autocorrelation:.3f} at a distance of {step}"
        facts.append(("Errors", f"AR(1) {_order_in_words(design)}; {correlation}"))
    if fit.nodes > 1:
        facts.append(("Integrated", f"by adaptive quadrature, at {fit.nodes} nodes"))
    words = fit.covariance.name
    if fit.covariance.allows_for_series:
        words += f", {counted(fit.covariance.maxlags or 0, 'lag')} {_order_in_words(design)}"
    if fit.covariance.is_design_based:
        words += f", with {counted(int(fit.estimates.df), 'degree')} of freedom"
    return [*facts, ("Covariance", words)]


def _order_in_words(design: Design) -> str:
    series = design.regression.dependence.series
    time = design.rows.time
    assert series is not None
    assert time is not None
    count = int(series.codes.max()) + 1
    order = "in the order of the rows" if time[0] == "row" else f"along {time[0]}"
    return order if count == 1 else f"{order} within {count:,} series"


def _step_in_words(step: float, kind: str) -> str:
    if kind == MONTHS:
        years, months = divmod(round(step), 12)
        return counted(round(step), "month") if months else counted(years, "year")
    return f"{step:.4g}" if kind == "number" else _duration_in_words(step)


def _duration_in_words(days: float) -> str:
    units = (("day", 1), ("hour", 24), ("minute", 1440), ("second", 86_400))
    name, per_day = next((unit for unit in units if days * unit[1] > 0.999), units[-1])
    amount = f"{days * per_day:.4g}"
    return f"1 {name}" if amount == "1" else f"{amount} {name}s"


def singular_notes(design: Design, fit: Fit) -> list[str]:
    notes = []
    regression = design.regression
    for term, grouping, factor in zip(
        regression.dependence.random_terms, design.groupings, fit.variances.factors, strict=True
    ):
        relative_sds = relative_sds_of(term, factor, regression.inputs.covariates)
        if term.should_be_regular and relative_sds.min() < _SINGULAR:
            notes.append(
                f"{grouping.code} is singular: a variance is estimated as zero, or a correlation "
                "as 1 or -1. A simpler random-effects term would fit equally well."
            )
    return notes
