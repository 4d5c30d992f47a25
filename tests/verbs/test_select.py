"""A search of some rows is the search of a table that holds only those."""

import numpy as np
import pandas as pd
from helpers import frame_of

import vcm
from vcm.report.progress import ProgressBar
from vcm.results.trace import Trace
from vcm.verbs.select import SearchPlan, search


def test_the_other_rows_leave_no_trace(data):
    formula, kept = "y ~ vc(scale(a) + b + c + g | w)", np.arange(200) % 3 > 0
    data.loc[1, "b"] = np.nan
    expected = vcm.select(formula, data[kept], missing="impute")
    data.loc[~kept, ["y", "a", "b", "w"]] *= 50
    frame = frame_of(formula, data, missing="impute").on_rows(kept)
    generator, quiet = np.random.default_rng(0), ProgressBar(show=False)
    plan = SearchPlan("conditional", vcm.Control(), (), "naive", 0)
    found = search(frame, plan, generator, quiet)
    trace = Trace.of(found.selection, found.catalogue, found.kept, plan.method, plan.control)
    assert frame.with_terms(found.catalogue.terms(found.numbers)).terms.text == expected.formula
    pd.testing.assert_frame_equal(trace.history(), expected.history)
