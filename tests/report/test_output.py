"""Summaries, plots and reports."""

import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import vcm
from vcm.report.canvas import label
from vcm.report.page import pictures

HOSTILE = ["<script>alert(1)</script>", r"$\frac{$ 50% & #1 ~", "_hidden", "line\nbreak\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def hostile():
    data = vcm.datasets.simulate(3, p=6).data
    return data.rename(columns=dict(zip(["x1", "x2", "x3", "x4"], HOSTILE, strict=True)))


@pytest.mark.parametrize("verb", [vcm.fit, vcm.screen, vcm.select])
def test_names_stay_text_everywhere(hostile, verb, tmp_path):
    results = verb("y ~ vc(. | w)", hostile)
    results.report(tmp_path / "report.html")
    for html in (results._repr_html_(), (tmp_path / "report.html").read_text()):
        page = Page(html)
        assert "script" not in page.tags
        assert all(name in page.text for name in HOSTILE)
        assert all(link.startswith("data:") for link in page.links)
    latex = results.summary().as_latex()
    assert r"\$\textbackslash{}frac\{\$ 50\% \& \#1 \ensuremath{\sim}" in latex
    assert r"\_hidden" in latex
    assert r"line\nbreak\x1b[2J" in results.summary().as_text()


def test_report_has_every_part(hostile, tmp_path):
    vcm.select("y ~ vc(. | w)", hostile, seed=42).report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text())
    parts = ["Coefficient curves", "BIC path", "Selection history", "Diagnostics", "Seed 42"]
    assert all(part in page.text for part in [*parts, f"vcm {vcm.__version__}"])
    assert page.tags.count("img") == 5 + 2 + 4
    assert pyplot.get_fignums() == []


def test_summaries_fit_80_columns_and_lose_no_name():
    data = vcm.datasets.simulate(3, p=30).data
    long = "a_remarkably_long_name_" * 5
    for verb in (vcm.fit, vcm.screen, vcm.select):
        text = str(verb("y ~ vc(. | w)", data.rename(columns={"x1": long})).summary())
        assert max(map(len, text.splitlines())) <= 80
        assert long in "".join(re.findall(r"(?m)^[\s\d]*([a-z_]+)", text.split("---\n")[2]))


def test_summary_shows_the_numbers_of_tidy(data):
    fit = vcm.fit("y ~ k + vc(a + g | w)", data)
    rows = {line.split()[0]: line.split()[1:] for line in str(fit).splitlines() if line.strip()}
    table = fit.tidy(by="column")
    assert_allclose(
        np.array(rows["k"], dtype=float)[:2],
        table.loc["k", ["estimate", "se"]].astype(float),
        rtol=5e-3,
    )
    assert_allclose(
        np.array(rows["[T.q]"], dtype=float), table.loc["g[T.q]"].iloc[1:6].astype(float), rtol=0.02
    )


def test_curve_panels_draw_the_curves(data):
    fit = vcm.fit("y ~ vc(a + g | w)", data)
    figure = fit.plot()
    assert [axes.get_title() for axes in figure.axes] == ["Intercept", "a", "g[T.q]", "g[T.r]"]
    curve, zero, constant = figure.axes[1].lines
    assert_allclose(curve.get_ydata(), fit.curves().query("term == 'a'").estimate)
    assert_allclose(zero.get_ydata(), 0)
    linear = vcm.fit("y ~ a + g + vc(1 | w)", data, smooth=False)
    assert_allclose(constant.get_ydata(), linear.params["a"])
    spikes = [spike[0, 0] for spike in figure.axes[1].collections[-1].get_segments()]
    assert len(spikes) > 90
    assert np.isin(spikes, data.w).all()
    assert len(fit.plot("g").axes) == 2
    with pytest.raises(vcm.VCMError, match="no curve named 'b'"):
        fit.plot("b")


def test_chosen_point_and_threshold_are_marked(data):
    best, ranking = vcm.select("y ~ vc(. | w)", data), vcm.screen("y ~ vc(. | w)", data)
    marked = best.plot_bic().axes[0].lines[-1]
    assert marked.get_label() == f"chosen: 2 terms, {best.history.df.iloc[-1]} df"
    assert_allclose(marked.get_ydata(), best.bic_path.query("chosen").bic)
    assert_allclose(ranking.plot().axes[0].lines[0].get_ydata(), ranking.threshold)


def test_plots_use_the_given_axes_and_leave_matplotlib_alone(data, monkeypatch):
    monkeypatch.delattr(pyplot, "show")
    best, ranking = vcm.select("y ~ vc(. | w)", data), vcm.screen("y ~ vc(. | w)", data)
    figure, axes = pyplot.subplots(3, 4)
    before = dict(matplotlib.rcParams)
    drawn = [
        best.plot(axes=axes[0]),
        best.plot_diagnostics(axes=axes[1]),
        best.plot_bic(ax=axes[2, 0]),
    ]
    drawn += [
        best.plot_path(ax=axes[2, 1]),
        ranking.plot(ax=axes[2, 2]),
        best.plot("a", ax=axes[2, 3]),
    ]
    assert all(one is figure for one in drawn)
    assert len(pyplot.get_fignums()) == 1
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(vcm.VCMError, match="needs 3 matplotlib axes"):
        best.plot(ax=axes[0, 0])


def test_a_model_without_curves_still_reports(data, tmp_path):
    fit = vcm.fit("y ~ a + g", data)
    fit.report(tmp_path / "report.html")
    assert fit.curves().empty
    assert "No coefficient varies" in fit.plot().axes[0].texts[0].get_text()


def test_many_panels_keep_their_labels_in_the_picture():
    drawn = []

    def draw(panels):
        drawn.append(panels[0])
        label(panels[0], "exposure", "coefficient", "a title that is long enough to take two lines")
        panels[0].set_ylim(-25_000, 0)

    assert len(pictures(draw, 25, are_plain=True)) == 25
    assert all(
        drawn[0].figure.bbox.contains(*corner) for corner in drawn[0].get_tightbbox().corners()
    )


@pytest.mark.parametrize("transform", [None, "exp"])
def test_an_estimate_stays_within_its_axes(transform):
    generator = np.random.default_rng(0)
    w = generator.lognormal(size=500)
    x, noise = generator.standard_normal((2, 500))
    data = {"w": w, "x": x, "y": x * w / 3 + noise / 5}
    (axes,) = vcm.fit("y ~ vc(x | w)", data).plot("x", transform=transform).axes
    low, high = axes.get_ylim()
    estimate = axes.lines[0].get_ydata()
    assert low <= estimate.min() < estimate.max() <= high


@pytest.mark.parametrize(
    "limits", [(0.99, 1.02), (0.4, 1.6), (0.3, 2.1), (0.6, 4.5), (0.05, 40), (1e-30, 1e9)]
)
def test_a_log_axis_has_enough_ticks_at_any_limits(data, limits):
    (axes,) = vcm.fit("y ~ vc(a | w)", data).plot("a", transform="exp").axes
    axes.set_ylim(limits)
    ticks = axes.get_yticks()
    assert 4 <= len(ticks) <= 11
    assert limits[0] <= ticks.min() < ticks.max() <= limits[1]
    assert np.isclose(ticks, 1).any()
