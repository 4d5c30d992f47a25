"""Responses that are written as text, and copies of the follow-up time."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import faults_data
from numpy.testing import assert_allclose

import vcm

COX_SLOPE = pytest.approx(0.604, abs=5e-4)


@pytest.fixture
def data():
    return faults_data()


def remedy_in(message):
    return re.search(r'\w+ == ".*?"', str(message)).group()


@pytest.mark.parametrize(
    ("event", "censored"),
    [
        ("DECEASED", "LIVING"),
        ("Dead", "alive"),
        ("died", "survived"),
        ("event", "no event"),
        ("Yes", "no"),
        ("failed", "running"),
        ("Recurred", "disease-free"),
        ("arrested", "not arrested"),
    ],
)
def test_an_event_that_would_be_backwards_is_refused_with_its_remedy(data, event, censored):
    data["s"] = np.where(data.e, event, censored)
    with pytest.raises(vcm.VCMError, match="would be the event") as caught:
        vcm.fit("Surv(t, s) ~ x", data)
    assert vcm.fit(f"Surv(t, {remedy_in(caught.value)}) ~ x", data).params["x"] == COX_SLOPE


@pytest.mark.parametrize(
    ("event", "censored"),
    [
        ("dead", "alive"),
        ("1:DECEASED", "0:LIVING"),
        ("yes", "no"),
        ("Y", "N"),
        ("sold", "censored"),
    ],
)
def test_an_event_that_is_plainly_right_gets_no_warning(data, event, censored):
    data["s"] = np.where(data.e, event, censored)
    assert vcm.fit("Surv(t, s) ~ x", data).params["x"] == COX_SLOPE


def test_an_event_that_cannot_be_judged_is_named(data):
    data["s"] = np.where(data.e, "tot", "lebendig")
    with pytest.warns(vcm.VCMWarning, match="'tot' is taken as the event") as caught:
        assert vcm.fit("Surv(t, s) ~ x", data).params["x"] == COX_SLOPE
    assert vcm.fit(f"Surv(t, {remedy_in(caught[0].message)}) ~ x", data).params["x"] == COX_SLOPE
    chosen = pd.Categorical(np.where(data.e, "A", "B"), ["B", "A"])
    assert vcm.fit("Surv(t, s) ~ x", data.assign(s=chosen)).params["x"] == COX_SLOPE


@pytest.mark.parametrize("verb", [vcm.fit, vcm.screen, vcm.select, vcm.average])
def test_every_verb_warns_that_it_models_the_controls(data, verb):
    data["s"] = np.where(data.b, "case", "control")
    with pytest.warns(vcm.VCMWarning, match="chance of 'control'"):
        verb("s ~ vc(x + k | w)", data, family="binomial")


@pytest.mark.parametrize(
    ("meant", "other"),
    [
        ("case", "control"),
        ("affected", "unaffected"),
        ("Responder", "non-responder"),
        ("cancer", "normal"),
        ("disease", "healthy"),
        ("dead", "living"),
        ("Positive", "negative"),
    ],
)
def test_a_backward_success_is_modelled_as_in_r_with_a_warning(data, meant, other):
    data["s"] = np.where(data.b, meant, other)
    expected = vcm.fit("b ~ x", data, family="binomial").params
    with pytest.warns(vcm.VCMWarning, match=f"chance of '{other}'") as caught:
        assert_allclose(vcm.fit("s ~ x", data, family="binomial").params, -expected)
    mended = vcm.fit(f"({remedy_in(caught[0].message)}) ~ x", data, family="binomial")
    assert_allclose(mended.params, expected)


@pytest.mark.parametrize(
    "labels",
    ["no yes", "F M", "failure success", "fail pass", "benign malignant", "bad good", "a b", "N Y"],
)
def test_other_labels_get_no_warning(data, labels):
    data["s"] = np.array(labels.split())[data.b]
    expected = vcm.fit("b ~ x", data, family="binomial").params
    assert_allclose(vcm.fit("s ~ x", data, family="binomial").params, expected)


@pytest.mark.filterwarnings("ignore:.*smaller basis:vcm.VCMWarning")
@pytest.mark.parametrize(
    "copy", [lambda t: np.minimum(np.ceil(t), 5), lambda t: 1.0 * (t > 1), lambda t: -np.round(t)]
)
def test_a_coarse_copy_of_the_time_is_the_time(data, copy):
    with pytest.warns(vcm.VCMWarning, match="taken as the follow-up time"):
        fit = vcm.fit("Surv(t, e) ~ vc(x | part)", data.assign(part=copy(data.t)))
    assert fit.tidy().estimate["x"] == pytest.approx(0.604, abs=0.01)


@pytest.mark.parametrize("terms", ["x + x:part", "x + x:period", "x + strata(period)"])
def test_a_copy_of_the_time_in_a_product_gets_a_warning(data, terms):
    data = data.assign(part=np.ceil(data.t), period=np.where(data.t > 1, "after", "before"))
    with pytest.warns(vcm.VCMWarning, match="moves in step with t.*biased"):
        vcm.fit(f"Surv(t, e) ~ {terms}", data)


def test_a_rare_covariate_may_fall_in_order_by_chance(data):
    data["rare"] = 1.0 * (data.t == data.t.min())
    assert vcm.fit("Surv(t, e) ~ x + strata(rare)", data).nobs == 400
