"""Surfaces as a user meets them: formulas, tables, notes, plots, files and the command."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import PLANE, TESTS, mapped, surface
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import vcm
from vcm.cli import main

MAP = f"y ~ vc(a + b | {PLANE})"
DATA = mapped().assign(lon=lambda rows: rows.east - 72, lat=lambda rows: rows.north + 59.5)


@pytest.fixture(scope="module")
def fit():
    return vcm.fit(MAP, DATA)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("s(east, north) + s(east, north, by=a)", f"vc(a | {PLANE})"),
        ('s(east, north, by=a, k=20, bs="gp")', f"vc(0 + a | {PLANE}, df=20)"),
        ('s(lat, lon, bs="sos")', 'vc(1 | lon, lat, distance="earth")'),
        ("te(east, north, by=a, k=c(4, 6))", "vc(0 + a | east, north, df=[4, 6])"),
    ],
)
def test_mgcvs_spellings(theirs, ours):
    found = [vcm.fit(f"y ~ {terms}", DATA).fittedvalues for terms in (theirs, ours)]
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ('vc(a | lon, I(2 * lat), distance="earth")', "between -90 and 90"),
        ('vc(a | I(east + 5e5), north, distance="earth")', 'not in degrees.*distance="plane"'),
        ('vc(a | lat, lon, distance="earth")', "longitude comes before"),
        ('vc(a | north, I(east - 120), distance="earth")', "Is it the longitude"),
        ('vc(a | east, distance="plane")', "two coordinates of a map"),
        ('vc(a | east, north, distance="road")', "distance must be"),
        (f"vc(a | {PLANE}, period=3)", "no period="),
        (f"vc(a | {PLANE}, df=5000)", "limit is 960"),
        ("vc(a | east, north, b)", "at most two exposures"),
        ("vc(a | east, east)", "not east twice"),
        ("vc(a | east, lon)", "move together"),
        ("vc(a | east, north, period=3)", "a period for each"),
        ('vc(a | I(0 * east), I(0 * north), distance="plane")', "Every row has the same"),
        ("(vc(a | east, north) | id)", "no surfaces"),
    ],
)
def test_mistakes_are_named(terms, words):
    with pytest.raises(vcm.VCMError, match=words):
        vcm.fit(f"y ~ {terms}", DATA)


def test_degrees_on_a_plane_get_a_remedy_that_works():
    for data, places in ((DATA, "lat, lon"), (DATA.assign(u=DATA.lon, v=DATA.lat), "u, v")):
        with pytest.warns(vcm.VCMWarning, match="look like degrees") as caught:
            vcm.fit(f'y ~ vc(a | {places}, distance="plane")', data)
        remedy = re.search("write (.*) after", str(caught[0].message))[1]
        assert "on the earth" in str(vcm.fit(f"y ~ vc(a | {remedy})", data))
    vcm.fit(f"y ~ vc(a | {PLANE})", DATA.assign(east=50 * DATA.east, north=50 * DATA.north))


def test_surfaces_add_up_to_predictions_on_the_places_own_index(fit):
    new = DATA[5:9].set_axis(list("wxyz"))
    new.loc["x", "east"] = np.nan
    table = fit.surfaces(new)
    assert list(table) == ["term", "east", "north", "estimate", "se", "lower", "upper"]
    wide = table.pivot(columns="term", values="estimate")
    total = wide.Intercept + wide.a * new.a + wide.b * new.b
    np.testing.assert_allclose(total, fit.predict(new))
    assert total.isna().tolist() == [False, True, False, False]
    assert surface(fit).estimate.mean() == pytest.approx(fit.tidy().estimate["a"])
    np.testing.assert_allclose(surface(fit, transform="exp").upper, np.exp(surface(fit).upper))


def test_what_a_surface_lacks_is_refused_by_name(fit):
    calls = [
        fit.curves,
        fit.ranges,
        lambda: fit.difference("a", "b"),
        lambda: fit.plot(derivative=1),
        lambda: fit.plot_predictions("a"),
        lambda: vcm.fit("y ~ vc(a | east)", DATA).surfaces(),
        lambda: vcm.fit("Surv(exp(y)) ~ vc(a | east, exp(y))", DATA),
    ]
    for call in calls:
        with pytest.raises(vcm.VCMError, match="surface"):
            call()


def pasted(note, formula, data):
    if found := re.search("Add (.*) to the formula", note):
        return vcm.fit(f"{formula} + {found[1]}", data)
    return eval(
        f"vcm.fit(formula, data, {re.search('Pass (.*).', note)[1]})", {"vcm": vcm}, locals()
    )


@pytest.mark.parametrize("fault", ["no intercept", "a stiff one", "shared places"])
def test_spatial_faults_get_a_remedy_that_works(fault):
    data = DATA.assign(y=DATA.y + np.sin(9 * DATA.east) * np.cos(9 * DATA.north)).sort_values(
        "east"
    )
    formula = f"y ~ b + vc({'0 + ' if fault == 'no intercept' else ''}a | {PLANE}, df=10)"
    if fault == "shared places":
        data = DATA.assign(y=DATA.noise + DATA.groupby("id").b.transform("first"))
        data[["east", "north"]] = data.groupby("id")[["east", "north"]].transform("first")
        assert "correlated within id (" in " ".join(vcm.fit(formula, data).summary().notes)
        data = data.drop(columns="id")
    (note,) = (one for one in vcm.fit(formula, data).summary().notes if "Residuals of" in one)
    assert ("same place" if fault == "shared places" else "Moran's I") in note
    assert "Residuals of" not in str(pasted(note, formula, data))


def test_spatial_structure_is_a_rival_whose_call_reproduces_it():
    waves = np.sin(11 * DATA.east) * np.cos(9 * DATA.north)
    data = DATA.assign(a=waves + DATA.a / 3, y=waves * (1 + 3 * DATA.east) + DATA.noise / 3)
    fit = vcm.fit(f"y ~ vc(a | {PLANE}, df=6)", data)
    row = fit.robustness().loc["a", "spatial structure"]
    assert fit.tidy().p_varying["a"] < 1e-3 < 0.02 < row.p_varying
    assert eval(row.call).tidy().p_varying["a"] == pytest.approx(row.p_varying, rel=1e-4)
    assert "does not survive" in str(fit)


def drawn(fit, term):
    figure = Figure()
    axes = figure.subplots()
    fit.plot(term, ax=axes)
    FigureCanvasAgg(figure).draw()
    return axes


def test_a_map_keeps_its_shape_its_holes_and_its_zero():
    data = DATA[np.hypot(DATA.east - 0.5, DATA.north - 0.5) > 0.25]
    data = data.assign(y=data.y - data.a)
    axes = drawn(vcm.fit('y ~ vc(a + b | lon, lat, distance="earth")', data), "a")
    assert axes.get_aspect() == pytest.approx(2, rel=0.01)
    (outline,) = axes.patches
    mesh = axes.collections[0]
    assert mesh.norm(0.0) == pytest.approx(0.5)
    assert len(outline.get_path().to_polygons()) > 1
    pixels = np.asarray(axes.figure.canvas.buffer_rgba())[::-1]
    x, y = axes.transData.transform([-71.5, 60.0]).astype(int)
    assert pixels[y, x].tolist() == [255] * 4
    assert any(getattr(one, "hatches", [None])[0] for one in axes.collections)
    np.testing.assert_allclose(axes.collections[-1].get_offsets(), data[["lon", "lat"]])


def test_a_map_across_the_date_line_is_in_one_piece():
    data = DATA.assign(lon=(DATA.east * 10 + 355) % 360 - 180)
    axes = drawn(vcm.fit('y ~ vc(a | lon, lat, distance="earth")', data), "a")
    assert 10 < np.ptp(axes.get_xlim()) < 12


@pytest.mark.sampled
@pytest.mark.parametrize("exposures", [PLANE, 'lon, lat, distance="earth"', "east, day"])
def test_a_saved_surface_is_whole(exposures, tmp_path):
    data = DATA.assign(day=pd.Timestamp("2020") + pd.to_timedelta(DATA.north * 900, "D"))
    fit = vcm.fit(f"y ~ vc(a | {exposures}) + vc(0 + b | noise)", data)
    fit.save(tmp_path / "model.vcm")
    loaded = vcm.load(tmp_path / "model.vcm")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.surfaces(data[:9]), fit.surfaces(data[:9]))
    pd.testing.assert_frame_equal(*(one.predict(data, "prediction") for one in (fit, loaded)))
    assert set(loaded.curves().term) == {"b"}


@pytest.mark.slow
def test_the_command_draws_reports_and_writes_them(tmp_path, capsys):
    DATA.rename(columns={"east": "<i>$_", "a": "=a"}).to_csv(tmp_path / "map.csv", index=False)
    files = {"plot": "maps.png", "report": "page.html", "surfaces": "out.csv", "save": "model.vcm"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in files.items()]
    formula = 'y ~ vc(`=a` | `<i>$_`, north, distance="plane") + vc(0 + b | lat)'
    assert main(["fit", formula, str(tmp_path / "map.csv"), *flags]) == 0
    assert "thin-plate splines" in capsys.readouterr().out
    page = (tmp_path / "page.html").read_text()
    assert "Coefficient surfaces" in page
    assert "<i>$" not in page
    table = pd.read_csv(tmp_path / "out.csv")
    assert len(table) == 600
    assert not table.term.str.startswith("=").any()
    assert main(["predict", str(tmp_path / "model.vcm"), str(tmp_path / "map.csv")]) == 0


def test_shapes_need_no_geopandas(fit):
    def point(x, y):
        return SimpleNamespace(
            geom_type="Point", centroid=SimpleNamespace(x=x, y=y, is_empty=False)
        )

    data = DATA[["y", "a", "b"]].assign(geometry=list(map(point, DATA.east, DATA.north)))
    np.testing.assert_allclose(
        vcm.fit("y ~ vc(. | geometry)", data).predict(data), fit.fittedvalues
    )


@pytest.mark.slow
def test_a_geodataframe_is_read_by_its_reference_system(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(DATA.lon, DATA.lat, crs=4326)
    data = geopandas.GeoDataFrame(DATA[["y", "a", "b"]], geometry=points)
    fit = vcm.fit("y ~ vc(a + b | geometry)", data)
    expected = vcm.fit('y ~ vc(a + b | lon, lat, distance="earth")', DATA).fittedvalues
    np.testing.assert_allclose(fit.fittedvalues, expected)
    fit.save(tmp_path / "model.vcm")
    in_metres = data.to_crs(32619)
    np.testing.assert_allclose(
        vcm.load(tmp_path / "model.vcm").predict(in_metres), expected, atol=1e-6
    )
    in_metres["geometry"] = in_metres.buffer(100)
    in_metres.loc[0, "geometry"] = None
    best = vcm.select("y ~ vc(. | geometry)", in_metres)
    assert best.nobs == 299
    assert "on a plane" in str(best)
    assert np.corrcoef(best.fittedvalues, expected[1:])[0, 1] > 0.99
    assert (
        eval(best.robustness().call["a", "all"], {"vcm": vcm, "data": in_metres, "fit": best}).nobs
        == 299
    )
    with pytest.raises(vcm.VCMError, match="column of shapes"):
        fit.predict(DATA)


@pytest.mark.slow
def test_a_covariate_that_stands_in_for_the_intercept_does_not_survive():
    tracts = vcm.read_table(TESTS.parent / "vignettes/data/tracts.csv").query("CMEDV < 50")
    formula = 'log(CMEDV) ~ log(CRIM) + log(LSTAT) + vc(0 + RM | LON, LAT, distance="earth")'
    fit = vcm.fit(formula, tracts, variance="log(CRIM)")
    assert fit.tidy().p_varying["RM"] < 1e-10
    assert "does not survive" in fit.summary().verdict[0]
