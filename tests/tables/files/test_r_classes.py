"""Every class of column that R, haven, data.table, tibble and bit64 write, against R's own word."""

import csv

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS
from numpy.testing import assert_allclose

import vcm

FILES = TESTS / "reference" / "files"
with (FILES / "classes.csv").open(encoding="utf-8") as file:
    IN_R = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
# R prints these gaps as values, or the reverse.
IN_R["special"][2] = "<gap>"
IN_R["gap_level"][1] = "NA"
UNREAD = "complex list as_is_list cube version bit money yearmon surv raw".split()


@pytest.fixture(scope="module")
def table():
    return vcm.read_table(FILES / "classes.rds")


def as_r_prints(cell):
    if pd.isna(cell):
        return "<gap>"
    if isinstance(cell, pd.Timestamp | pd.Timedelta):
        cell = cell.timestamp() if isinstance(cell, pd.Timestamp) else cell.total_seconds()
    if isinstance(cell, bool | np.bool_):
        return str(cell).upper()
    return f"{cell + 0:.15g}".replace("inf", "Inf") if isinstance(cell, float) else str(cell)


def test_no_column_is_lost(table):
    assert list(table.columns) == [*IN_R, *UNREAD]


@pytest.mark.parametrize("name", IN_R)
def test_a_column_holds_what_r_says(table, name):
    assert list(map(as_r_prints, table[name])) == IN_R[name]


def test_clocks_stay_in_their_zones(table):
    for name in ("posixct", "posixlt", "posixlt_utc"):
        assert table[name].dt.hour.dropna().tolist() == [8, 12, 23]


@pytest.mark.parametrize("name", UNREAD)
def test_a_class_that_we_do_not_know_is_an_error_only_if_it_is_used(table, name):
    assert vcm.fit("double ~ counted", FILES / "classes.rds").nobs == 3
    for formula in (f"double ~ {name}", f"double ~ C({name})", f"{name} ~ 1"):
        with pytest.raises(vcm.VCMError, match=f"'{name}' holds R's class.*convert it"):
            vcm.fit(formula, table)


def test_declared_missing_values_are_gaps_as_they_are_from_spss(table):
    from_spss = vcm.read_table(FILES / "classes.sav")
    pd.testing.assert_frame_equal(table[from_spss.columns], from_spss)


@pytest.mark.parametrize("name", ["tibble.rds", "data_table.rds"])
def test_other_kinds_of_frame(table, name):
    pd.testing.assert_frame_equal(vcm.read_table(FILES / name), table[["double", "idate"]])


def test_two_columns_of_one_name():
    with pytest.raises(vcm.VCMError, match=r"named 'a'.*make\.unique"):
        vcm.read_table(FILES / "twice.rds")


def test_a_workspace_that_also_holds_functions_and_a_model():
    assert_allclose(vcm.read_table(FILES / "workspace.RData").x, [1, 2, 3, 4, 4])
