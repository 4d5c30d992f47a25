"""Past a stated limit, the refusal comes before the allocation and says what to do."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import vcm


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ " + "a + " * 600_000 + "a", "Characters in the formula"),
        ("y ~ " + "(" * 60 + "a" + ")" * 60, "Nested brackets"),
        ("y ~ I(" + "a + " * 3000 + "a)", "Tokens in one expression"),
        ("y ~ I(" + "a + " * 900 + "a)", "Compute it as a column"),
        ("y ~ " + " * ".join(f"I(a + {k})" for k in range(30)), "could expand to"),
        ("y ~ (a + b + c + k + g + w)^9", "could expand to"),
        ("y ~ vc(a | w, df=1000000000)", "Basis functions"),
        ("y ~ vc(a | w, degree=50)", "The degree"),
        ("y ~ vc(C(a):C(b) | w)", "Coefficients in the model.*vcm.select"),
        ("y ~ poly(a, 100000000)", "Basis functions"),
        ("y ~ bs(a, df=100000000)", "Basis functions"),
    ],
    ids=lambda value: value[:20],
)
def test_formula_limits(data, formula, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(formula, data)


def test_too_many_levels():
    data = pd.DataFrame({"y": np.arange(5000.0), "who": [f"s{row}" for row in range(5000)]})
    with pytest.raises(vcm.VCMError, match=r"Levels of who: 5,000.*groups="):
        vcm.fit("y ~ who", data)


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        (vcm.fit, {}, "Use vcm.select in place of vcm.fit"),
        (vcm.select, {"method": "scad"}, 'Use method="conditional"'),
    ],
)
def test_a_dense_design_is_refused_before_it_is_built(data, verb, options, message):
    block = np.broadcast_to(np.int8(1), (200, 1_000_000))
    tracemalloc.start()
    with pytest.raises(vcm.VCMError, match=message):
        verb("y ~ vc(. | w)", data, features=block, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < block.size


def test_a_tall_sparse_block_is_refused_before_it_is_made_dense():
    rows = 1_000_000
    data, block = {"y": np.arange(rows) % 7.0, "w": np.arange(rows)}, sparse.eye(rows, 501).tocsc()
    tracemalloc.start()
    with pytest.raises(vcm.VCMError, match="Cells in the table of covariates"):
        vcm.fit("y ~ vc(. | w)", data, features=block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * rows
