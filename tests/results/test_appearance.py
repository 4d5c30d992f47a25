"""The options that change how a plot looks."""

import os

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import vcm


def test_colours_and_labels_are_shown_and_checked():
    fit = vcm.fit("MV ~ vc(RM | DIS)", vcm.datasets.boston())
    level, rooms = fit.plot(color="red", labels={"RM": "_$a$", "DIS": "Far", "MV": "Price"}).axes
    assert (rooms.get_title(), rooms.get_xlabel()) == ("_$a$", "Far")
    assert level.get_ylabel().startswith("Price")
    assert rooms.lines[0].get_color() == "red"
    with pytest.raises(vcm.VCMError, match="Did you mean 'DIS'"):
        fit.plot(labels={"DIST": "Far"})
    with pytest.raises(vcm.VCMError, match="one colour"):
        fit.plot(color="reddish")


def test_two_models_on_one_set_of_axes_are_told_apart(boston):
    axes = Figure().subplots()
    first = vcm.fit("MV ~ vc(RM | DIS)", boston)
    first.plot("RM", ax=axes, label="_Crude $")
    alone = axes.get_ylim()
    vcm.fit("I(3 * MV) ~ vc(RM | DIS)", boston).plot("RM", ax=axes)
    lines = [line for line in axes.lines if line.get_label() == "estimate"]
    assert len({line.get_color() for line in lines}) == 2
    assert len({line.get_linestyle() for line in lines}) == 2
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_Crude $", "Model 2"]
    assert axes.get_ylim()[0] <= alone[0]
    assert axes.get_ylim()[1] > 2 * alone[1]
    assert "constant fit" not in [line.get_label() for line in axes.lines]


def test_limits_set_the_axes_and_the_range_follows_what_is_shown(boston):
    fit = vcm.fit("MV ~ vc(RM | DIS)", boston)
    whole, part = (fit.plot("Intercept", xlim=xlim).axes[0] for xlim in (None, {"DIS": (3, 4)}))
    assert part.get_xlim() == (3, 4)
    assert np.ptp(part.get_ylim()) < np.ptp(whole.get_ylim()) / 2
    assert fit.plot("RM", ylim=(-1, 20)).axes[0].get_ylim() == (-1, 20)
    axes = fit.plot_predictions("RM", xlim=(2, 5), labels={"DIS": "Far"}).axes[0]
    assert (axes.get_xlim(), axes.get_xlabel()) == ((2, 5), "Far")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xlim": (4, 3)}, "lower and an upper"),
        ({"xlim": (50, 60)}, "nothing to draw"),
        ({"xlim": {"DSI": (1, 2)}}, "no such name"),
        ({"ylim": (0, 2), "transform": "exp"}, "must be positive"),
        ({"label": {"RM": "Rooms"}}, "pass labels="),
        ({"reference": 99}, "outside the fitted range"),
    ],
)
def test_bad_options_are_named(options, message, boston):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit("log(MV) ~ vc(RM | DIS, df=4)", boston).plot("RM", **options)


def test_an_intercept_against_a_reference_is_a_contrast_at_typical_covariates(boston):
    fit = vcm.fit("MV ~ vc(RM | DIS)", boston[1:])
    at, drawn = fit.plot("Intercept", reference=3).axes[0].lines[0].get_data()
    rows = pd.DataFrame({"DIS": at, "RM": boston.RM[1:].median()})
    assert_allclose(drawn, fit.contrast(rows, rows.assign(DIS=3)).estimate, atol=1e-8)


def test_a_cox_model_has_no_panel_called_intercept(boston):
    fit = vcm.fit("Surv(MV, MV < 50) ~ vc(RM | DIS)", boston)
    assert [axes.get_title() for axes in fit.plot().axes] == ["Effect of DIS", "RM"]


def test_no_line_is_drawn_across_a_jump(boston):
    fit = vcm.fit("MV ~ vc(RM | DIS, breaks=[4])", boston)
    for axes in [*fit.plot().axes, *fit.plot_predictions("RM").axes]:
        at, drawn = max((line.get_data() for line in axes.lines), key=lambda one: len(one[0]))
        assert np.isnan(drawn[np.searchsorted(at, 4)])


def test_a_map_of_one_sign_uses_its_colours_and_dots_do_not_hide_a_city():
    generator = np.random.default_rng(0)
    east, north = np.hstack([generator.normal(0.5, 0.02, (2, 3000)), generator.random((2, 300))])
    x = generator.standard_normal(3300)
    data = {"east": east, "north": north, "x": x, "y": (5 + east) * x + np.sin(1e3 * x) / 10}
    fit = vcm.fit('y ~ vc(x | east, north, distance="plane", df=10)', data)
    colours, *_, dots = fit.plot("x").axes[0].collections
    assert 4.9 < colours.norm.vmin < colours.norm.vmax < 6.1
    assert len(dots.get_offsets()) < 400


@pytest.mark.slow
def test_a_plot_appears_once_in_a_notebook():
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    start = "import vcm; m = vcm.fit('MV ~ vc(RM | DIS)', vcm.datasets.boston())"
    code = [start, "m.plot()", "figure = m.plot()", "m.plot_diagnostics()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, code)))
    environment = {name: one for name, one in os.environ.items() if name != "MPLBACKEND"}
    cells = nbclient.NotebookClient(notebook).execute(env=environment).cells[1:]
    counts = [sum("image/png" in one.get("data", {}) for one in cell.outputs) for cell in cells]
    assert counts == [1, 1, 1]
