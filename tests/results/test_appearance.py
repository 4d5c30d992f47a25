"""The options that change how a plot looks."""

import pytest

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
