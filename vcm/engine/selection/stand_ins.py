"""The candidates that could replace a chosen term at almost no cost."""

from vcm.engine.screening.candidates import Shapes
from vcm.engine.selection.criterion import Criterion, extensions, without
from vcm.engine.selection.pool import Pool

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# In the criterion. The odds between two such models are less than 8 to 1.
_MOST_COST = 4.0
MOST_TRIED = 60


def stand_ins_of(pool: Pool, criterion: Criterion, shapes: Shapes, number: int) -> list[int]:
    """Those among the pool's other candidates, the best first."""
    others = without(shapes, number)
    outside = [one for one in pool.candidates if one not in shapes]
    bar = criterion.refitted(pool, shapes).value + _MOST_COST
    values = {}
    for preview, option in sorted(
        extensions(pool, criterion, others, outside), key=lambda one: one[0]
    ):
        (newcomer,) = option.keys() - others.keys()
        if preview < bar + criterion.slack and newcomer not in values:
            values[newcomer] = (
                criterion.refitted(pool, option).value if criterion.slack else preview
            )
    return [
        one
        for one in sorted(values, key=lambda one: (round(values[one], 6), one))
        if values[one] < bar
    ]
