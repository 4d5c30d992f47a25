"""The candidates that could replace a chosen term at almost no cost."""

from vcm.engine.screening.candidates import Shapes
from vcm.engine.selection.criterion import Criterion, extensions, without
from vcm.engine.selection.pool import Pool

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# In the criterion. The odds between two such models are less than 8 to 1.
STAND_IN_COST = 4.0
# A correlate that costs c is about sqrt(c) / 2 standard errors behind, by Vuong's test. Below this
# cost, it would be ahead in more than one new sample out of twenty.
_RUNNER_UP_COST = 4 * 1.645**2
MOST_TRIED = 60


def replacements_of(
    pool: Pool, criterion: Criterion, shapes: Shapes, number: int
) -> dict[int, float]:
    """The candidates that could replace a term, with the rise in the criterion, the best first."""
    others = without(shapes, number)
    outside = [one for one in pool.candidates if one not in shapes]
    present = criterion.refitted(pool, shapes).value
    bar = present + _RUNNER_UP_COST
    values = {}
    for preview, option in sorted(
        extensions(pool, criterion, others, outside), key=lambda one: one[0]
    ):
        (newcomer,) = option.keys() - others.keys()
        if preview < bar + criterion.slack and newcomer not in values:
            values[newcomer] = (
                criterion.refitted(pool, option).value if criterion.slack else preview
            )
    return {
        one: values[one] - present
        for one in sorted(values, key=lambda one: (round(values[one], 6), one))
        if values[one] < bar
    }
