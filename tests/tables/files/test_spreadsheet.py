"""xlsx files: stored values are never read through their text."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm


def book(tmp_path, *sheets, formats=None):
    workbook = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = workbook.create_sheet(f"sheet {number}") if number else workbook.active
        for row in rows:
            sheet.append(row)
    for cell, style in (formats or {}).items():
        workbook.active[cell].number_format = style
    workbook.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_stored_number_has_no_decimal_mark(tmp_path, decimal):
    path = book(tmp_path, [["a", "b"], [1.234, 1.234], [2.5, "1,5"], [3, "n/a"]])
    expected = pd.DataFrame({"a": [1.234, 2.5, 3], "b": [1.234, 1.5, np.nan]})
    pd.testing.assert_frame_equal(vcm.read_table(path, decimal=decimal), expected)


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm"])
def test_durations_past_a_day_count_days(tmp_path, style):
    rows = [["y", "wait"], *([2 * days + (days == 1.5), days] for days in (0.25, 1.5, 3.0, 70.5))]
    path = book(tmp_path, rows, formats={f"B{row}": style for row in range(2, 6)})
    expected = vcm.fit("y ~ wait", pd.DataFrame(rows[1:], columns=rows[0]))
    assert_allclose(vcm.fit("y ~ wait", path).params, expected.params)


def test_formulas_without_values_are_named(tmp_path):
    path = book(
        tmp_path, [["y", "x", "z"], *([row % 3, row, f"=B{row + 2}*2"] for row in range(9))]
    )
    with pytest.warns(vcm.VCMWarning, match="'z' hold spreadsheet formulas"):
        assert vcm.fit("y ~ x", path).nobs == 9
    with (
        pytest.warns(vcm.VCMWarning),
        pytest.raises(vcm.VCMError, match="'z' holds spreadsheet formulas"),
    ):
        vcm.fit("y ~ z", path)


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    notes = [["About these data"], ["y", "the outcome"], ["x", "the dose"]]
    path = book(tmp_path, notes, [["y", "x"], [1, 2], [2, 3], [5, 5]])
    with pytest.warns(vcm.VCMWarning, match="Read 'sheet 1'"):
        assert vcm.fit("y ~ x", path).nobs == 3
    with (
        pytest.warns(vcm.VCMWarning),
        pytest.raises(vcm.VCMError, match="has the sheets 'Sheet', 'sheet 1'"),
    ):
        vcm.fit("y ~ z", path)


def test_header(tmp_path):
    path = book(tmp_path, [["a", "b"], [], [10, 5], [1, 2]])
    assert vcm.read_table(path, header=2).to_dict("list") == {"10": [1], "5": [2]}
