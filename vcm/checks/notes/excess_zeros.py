"""Write the note on counts with far too many zeros, which gives the two calls of a hurdle model.

A negative binomial model can match the number of zeros and still fit the other counts badly. So it
is compared with a hurdle model, in which the chance of a zero and the size of a positive count each
have their own regression. All these models have one covariate: the fit's linear predictor.
"""

import numpy as np

from vcm.checks.revised_model import RevisedModel
from vcm.design.arrays.design import Design
from vcm.design.calls.call import call_text, literal
from vcm.design.calls.trust import why_calls_are_withheld
from vcm.engine.families.choice import chosen_family
from vcm.engine.families.library import are_whole
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.fitting.structure import Structure
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Block, Inputs, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError
from vcm.formula.lexer import spelling

# These values are our own. Judge a change to one by tests/benchmarks/outcomes.py.
# The note needs this gain in AIC, and this much of the rows as zeros beyond those that the positive
# counts imply.
_LEAST_GAIN = 10.0
_LEAST_EXCESS = 0.1
_MOST_ROWS = 3000
_COUNT_FAMILIES = ("poisson", "quasipoisson", "negbin")


def excess_zero_notes(design: Design, fit: Fit) -> list[str]:
    regression = design.regression
    counts = regression.response
    if design.family.name not in _COUNT_FAMILIES or design.absorbed or not are_whole(counts).all():
        return []
    if np.mean(counts == 0) < _LEAST_EXCESS or counts.max() < 3:
        return []
    rows = np.flatnonzero(regression.random_ranks < _MOST_ROWS)
    try:
        gain, implied = _against_a_hurdle(counts[rows], np.log(fit.fitted[rows].clip(min=1e-9)))
    except (VCMError, np.linalg.LinAlgError):  # too few counts are positive
        return []
    observed = float(np.mean(counts == 0))
    if not (gain > _LEAST_GAIN and observed - implied > _LEAST_EXCESS):
        return []
    finding = (
        f"{design.response} has too many zeros for this model: {observed:.0%} of the rows, where "
        f"its positive counts imply {implied:.0%}. A hurdle model fits better, with one part for "
        "whether the count is above zero, and one for its size if it is"
    )
    if why_calls_are_withheld(design):
        return [f"{finding}."]
    return [f"{finding}: {' and '.join(_hurdle_calls(design, fit))}."]


def _against_a_hurdle(counts: Array, predictor: Array) -> tuple[float, float]:
    """Return the hurdle model's gain in AIC, and the share of zeros that its count part implies."""
    is_positive = counts > 0
    plain = _on_predictor(counts, predictor, "negbin")
    whether = _on_predictor(is_positive.astype(float), predictor, "binomial", "cloglog")
    size = _on_predictor(counts[is_positive], predictor[is_positive], "truncated_negbin")
    gain = 2 * (whether.log_likelihood + size.log_likelihood - plain.log_likelihood - 2)
    means = np.exp(
        size.unpenalised.coordinates.predictor(plain.regression.inputs, size.coefficients)
    )
    theta = np.asarray(size.family.parameters["theta"])
    return gain, float(np.mean((1 + means / theta) ** -theta))


def _on_predictor(
    response: Array, predictor: Array, family: str, link: str | None = None
) -> Solution:
    rows = len(response)
    inputs = Inputs(predictor[:, None], np.zeros((rows, 0)), np.zeros(rows))
    blocks = (Block(None, None), Block(0, None))
    regression = Regression(response, inputs, Sample(np.ones(rows)), (), blocks, Structure())
    return solve(regression, chosen_family(family, link), smooth=False)


def _hurdle_calls(design: Design, fit: Fit) -> tuple[str, str]:
    revised = RevisedModel.of(design, fit)
    written = revised.formula.formula
    positive = f"{spelling(written.text, written.response)} > 0"
    options = {name: one for name, one in revised.options.items() if name != "link"}
    whether = options | {"family": literal("binomial")}
    if design.recipe.offsets:  # under this link, an offset is still the log of an exposure time
        whether["link"] = literal("cloglog")
    subset = literal(f"({design.rows.subset}) & ({positive})" if design.rows.subset else positive)
    if "subset" in options and not design.rows.subset:
        subset = f"subset & (data[{literal(design.response)}] > 0)"
    dependence = design.regression.dependence
    is_simple = dependence.is_one_intercept or not dependence.random_terms
    family = "truncated_negbin" if is_simple else "truncated_poisson"
    return (
        call_text(revised.formula.with_response(f"({positive})").text, whether),
        call_text(revised.formula.text, options | {"family": literal(family), "subset": subset}),
    )
