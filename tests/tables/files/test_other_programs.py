"""Files from R, Stata, SPSS and SAS."""

import gzip
import sys
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import TESTS
from numpy.testing import assert_allclose

import vcm

FILES = TESTS / "reference" / "files"


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize(
    ("name", "sheet"), [("table.rds", None), ("ascii.rds", None), ("tables.RData", "d")]
)
def test_an_r_data_frame_keeps_its_types(name, sheet):
    table = vcm.read_table(FILES / name, sheet=sheet)
    assert table.index.equals(pd.RangeIndex(4))
    assert cells(table.y) == [1.5, None, -0.25, 4]
    assert cells(table.n) == [3, 1, None, 2]
    assert cells(table.ok) == [True, None, False, True]
    assert cells(table.city) == ["K\u00f6ln", "007", None, "a,b"]
    assert cells(table.g) == ["b", "a", None, "b"]
    assert list(table.g.cat.categories) == ["b", "a", "unused"]
    assert (table.o.cat.ordered, table.g.cat.ordered) == (True, False)
    assert cells(table.day.dt.strftime("%F")) == ["2021-03-13", None, "1950-01-02", "2024-02-29"]
    assert table["at"][0] == pd.Timestamp("2021-03-13 08:30", tz="Europe/Paris")
    assert cells(table.wait / pd.Timedelta(hours=1)) == [36, 1, None, 0.5]
    assert vcm.fit("y ~ day", table).nobs == 3


def test_a_workspace_with_several_tables():
    with pytest.warns(vcm.VCMWarning, match="first of the data frames 'd', 'named'"):
        assert len(vcm.read_table(FILES / "tables.RData")) == 4
    named = vcm.read_table(FILES / "tables.RData", sheet="named")
    assert_allclose(named.loc["Bob", ["x", "z"]].astype(float), [2, 0.5**0.5])
    with pytest.raises(vcm.VCMError, match="no data frame"):
        vcm.read_table(FILES / "list.rds")


@pytest.mark.parametrize("suffix", ["rds", "sav", "xpt", "sas7bdat"])
def test_a_survey(suffix):
    table = vcm.read_table(FILES / f"survey.{suffix}")
    assert cells(table.y) == [1.5, None, -0.25, 4]
    assert cells(table.id) == ["01", "02", "10", "11"]
    assert cells(table.day.dt.year) == [2021, None, 1950, 2024]
    if suffix in ("rds", "sav"):
        assert cells(table.sex) == ["female", "male", None, "male"]
        assert list(table.sex.cat.categories) == ["male", "female"]
        assert cells(table.kids) == [0, 6, None, 2]


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("survey.sav", "pyreadstat", "spss"),
        ("survey.xpt", "pyreadstat", "sas"),
        ("table.rds", "rdata", "r"),
    ],
)
def test_damage_and_a_missing_extra_are_named(tmp_path, monkeypatch, name, module, extra):
    content = (FILES / name).read_bytes()
    (tmp_path / name).write_bytes((gzip.decompress(content) if extra == "r" else content)[:120])
    with pytest.raises(vcm.VCMError, match="damaged"):
        vcm.read_table(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(vcm.VCMError, match=rf"{module}.*\[{extra}\]"):
        vcm.read_table(FILES / name)


def test_stata_labels(tmp_path):
    data = pd.DataFrame(
        {name: np.arange(14) % 7 for name in ("kids", "age")} | {"town": np.arange(14) % 3}
    )
    labels = {
        "kids": {6: "6 or more"},
        "age": {99: "unknown"},
        "town": {0: "Salem", 1: "Salem", 2: "Boston"},
    }
    data.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    table = vcm.read_table(tmp_path / "t.dta")
    assert table.kids.tolist() == table.age.tolist() == data.kids.tolist()
    assert table.town[:3].tolist() == ["Salem (0)", "Salem (1)", "Boston"]


@pytest.mark.parametrize("suffix", ["xpt", "xpt5", "sav", "zsav", "dta"])
def test_a_file_that_is_cut_short_is_an_error(tmp_path, suffix):
    table = pd.DataFrame(np.random.default_rng(0).random((60, 7)), columns=list("abcdefg"))
    writers = {
        "xpt": pyreadstat.write_xport,
        "xpt5": partial(pyreadstat.write_xport, file_format_version=5),
        "sav": pyreadstat.write_sav,
        "zsav": partial(pyreadstat.write_sav, compress=True),
        "dta": pyreadstat.write_dta,
    }
    writers[suffix](table, str(path := tmp_path / f"table.{suffix}"))
    assert len(vcm.read_table(path)) == 60
    content = path.read_bytes()
    for lost in (56 * 3, 160, 333, 800, 1001):
        path.write_bytes(content[:-lost])
        with pytest.raises(vcm.VCMError, match=r"cut short|damaged"):
            vcm.read_table(path)
