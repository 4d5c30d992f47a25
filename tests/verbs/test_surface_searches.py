"""screen, select and average over a surface."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import PLANE, mapped

import vcm
from vcm.engine.numerics.compiling import choice

WIDE = f"y ~ vc(. | {PLANE})"
PLACES = ["y", "east", "north"]


def candidates(n=400, count=40):
    """x0 has a constant effect, x1 a plane and x2 a dome."""
    data = mapped(n=n)
    x = np.random.default_rng(1).binomial(2, 0.3, (n, count)).astype(float)
    effects = np.column_stack([np.ones(n), 3 * (data.east - data.north), 2 * data.dome])
    return data.assign(y=data.east + np.sum(effects * x[:, :3], axis=1) + data.noise / 2), x


@pytest.mark.parametrize("exposures", [f"{PLANE}, df=12", "east, north, df=4"])
def test_a_scan_gives_each_terms_own_f_test(exposures):
    data, x = candidates(count=6)
    table = vcm.screen(f"y ~ b + vc(. | {exposures})", data[["b", *PLACES]], features=x).tidy()
    for name in ("x1", "x4"):
        own = data.assign(x=x[:, int(name[1])])
        expected = vcm.fit(f"y ~ b + vc(x | {exposures})", own, smooth=False).tidy().loc["x"]
        for test in ("p_value", "p_varying"):
            assert table[test][name] == pytest.approx(expected[test], rel=1e-5)


def test_each_term_pays_for_its_shape():
    data, x = candidates()
    best = vcm.select(WIDE, data[PLACES], features=x)
    assert sorted(best.selected) == ["x0", "x1", "x2"]
    assert best.formula == f"y ~ vc(x0 + x1 + x2 | {PLANE})"
    last = best._trace.steps[-1].model
    shapes = dict(zip(last.terms, last.shapes, strict=True))
    assert shapes == {"x0": "constant", "x1": "plane", "x2": "surface"}


def test_a_search_lets_its_intercept_grow():
    data = mapped(n=600)
    waves = np.sin(11 * data.east) * np.cos(10 * data.north)
    data["y"] = 2 * waves + data.b + data.noise / 2
    data["a"] = waves + data.a / 2
    assert vcm.select(f"y ~ vc(a + b | {PLANE})", data).selected == ["b"]


@pytest.mark.slow
@pytest.mark.parametrize("exposures", [PLANE, "east, north"])
def test_an_average_predicts_and_is_saved(exposures, tmp_path):
    data, x = candidates(600)
    model = vcm.average(f"y ~ vc(. | {exposures})", data[PLACES][:500], features=x[:500])
    assert sorted(model.selected) == ["x0", "x1", "x2"]
    model.save(tmp_path / "model.vcm")
    loaded = vcm.load(tmp_path / "model.vcm")
    predicted = loaded.predict(data[500:], features=x[500:])
    assert np.std(predicted - data.y[500:]) < 0.7
    pd.testing.assert_frame_equal(loaded.surfaces(), model.surfaces())
    assert np.corrcoef(model.surfaces(terms="x2").estimate, data.dome[:500])[0, 1] > 0.95
    with pytest.raises(vcm.VCMError, match="surfaces"):
        model.curves()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["dense", "sparse", "calls", "dask"])
def test_every_source_and_the_compiled_loops_agree(source, monkeypatch):
    import dask.array

    data, x = candidates()
    data = data[PLACES]
    expected = vcm.screen(WIDE, data, features=x).tidy().p_value
    inclusion = vcm.average(WIDE, data, features=x).inclusion
    features = {
        "dense": x,
        "sparse": scipy.sparse.csc_matrix(x),
        "calls": x.astype(np.int8),
        "dask": dask.array.from_array(x, chunks=(400, 16)),
    }[source]
    monkeypatch.setattr(choice, "_WORTH_LOADING", 0)
    found = vcm.screen(WIDE, data, features=features).tidy().p_value
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-6)
    np.testing.assert_allclose(
        vcm.average(WIDE, data, features=features).inclusion, inclusion, atol=0.02
    )
    assert sorted(vcm.select(WIDE, data, features=features).selected) == ["x0", "x1", "x2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("count ~ {}", {"family": "poisson"}),
        ("Surv(time) ~ {}", {}),
        ("y ~ {} + (1 | id)", {}),
        ("y ~ {} | id", {}),
        ("y ~ {}", {"variance": "vc(1 | east)", "cov_type": "HC1"}),
    ],
)
def test_other_models_are_searched_too(formula, options):
    data = mapped(n=500)
    generator = np.random.default_rng(1)
    data["count"] = generator.poisson(np.exp(data.signal / 2))
    data["time"] = generator.exponential(np.exp(-data.signal))
    data["c"], data["d"] = generator.standard_normal((2, 500))
    formula = formula.format(f"vc(a + b + c + d | {PLANE})")
    assert vcm.select(formula, data, **options).selected == ["a", "b"]
    assert vcm.screen(formula, data, **options).tidy().index[0] == "a"
