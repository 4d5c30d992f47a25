"""Every format of `vcm.table` holds the same cells, aligned, with the user's text kept as text."""

import html
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm
from vcm.report.paper.numerals import Numerals

ODD = r"=<b>R&D</b> 5% $x_1$ | *a* [b](c) \input{d}"


@pytest.fixture(scope="module")
def table():
    data = vcm.datasets.boston()
    crude = vcm.fit("MV ~ vc(RM | DIS)", data)
    adjusted = vcm.fit("MV ~ NOX + TAX + vc(RM | DIS)", data)
    return vcm.table({ODD: crude, "Adjusted": adjusted}, labels={"RM": ODD, "MV": ODD})


def numbers(text):
    return re.findall(r"-?\d+\.\d+", text.replace("\N{MINUS SIGN}", "-").replace("$-$", "-"))


def test_decimal_points_line_up(table):
    points = {
        hit.start() for row in str(table).splitlines() for hit in re.finditer(r"\.\d", row[20:])
    }
    assert len(points) == 6


def test_html(table):
    page = table._repr_html_()
    assert "<b>" not in page
    text = html.unescape(re.sub("<[^>]*>", " ", page))
    assert text.count(ODD) == 3
    assert numbers(text) == numbers(str(table))


def test_markdown(table):
    text = table.as_markdown()
    rows = [re.split(r"(?<!\\)\|", row) for row in text.splitlines() if row.startswith("|")]
    assert {len(row) for row in rows} == {7}
    assert html.unescape(re.sub(r"\\(.)", r"\1", rows[2][1])).strip() == ODD
    assert "<b>" not in text
    assert numbers(text) == numbers(str(table))


def test_latex(table):
    text = table.as_latex()
    assert r"\input" not in text
    rows = [row for row in text.splitlines() if row.endswith(r"\\")]
    for row in rows:
        covered = sum(int(span) - 1 for span in re.findall(r"multicolumn\{(\d)", row))
        assert len(re.findall(r"(?<!\\)&", row)) + covered == 6
    assert numbers(" ".join(rows)) == numbers(str(table))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(table, tmp_path):
    source = rf"\documentclass{{article}}\begin{{document}}{table.as_latex()}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"]
    subprocess.run(command, cwd=tmp_path, check=True)


def test_word(table, tmp_path):
    docx = pytest.importorskip("docx")
    table.save(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert {len(row) for row in cells} == {7}
    assert cells[0][1] == cells[2][0] == ODD
    assert ODD in document.paragraphs[-1].text
    assert numbers(" ".join(map(" ".join, cells))) == numbers(str(table))


def test_word_without_its_extra(table, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(vcm.VCMError, match="pip install python-docx"):
        table.save(tmp_path / "table.docx")


def test_files(table, tmp_path):
    texts = {"txt": str(table), "HTML": table.as_html(), "tex": table.as_latex()}
    for suffix, text in texts.items():
        table.save(tmp_path / f"table.{suffix}")
        assert text in (tmp_path / f"table.{suffix}").read_text(encoding="utf-8")
    table.save(tmp_path / "table.csv")
    read = pd.read_csv(tmp_path / "table.csv")
    assert read.label[0] == read.model[0] == f"'{ODD}"
    assert_allclose(read.lower, table.frame.lower)
    with pytest.raises(vcm.VCMError, match=r"table\.pdf.*\.docx"):
        table.save(tmp_path / "table.pdf")


@pytest.mark.parametrize(
    ("band", "digits", "is_ratio", "expected"),
    [
        ((-0.001, -0.3, 0.3), 2, False, "0.00 -0.30 0.30"),
        ((0.3, -0.001, 0.6), 2, False, "0.30 -0.00 0.60"),
        ((0.004, 0.001, 0.007), 2, False, "0.004 0.001 0.007"),
        ((0.034, 0.031, 0.037), 2, False, "0.03 0.03 0.04"),
        ((2941.2, 2787.4, 3095.0), None, False, "2941 2787 3095"),
        ((0.2, 1e-4, np.inf), 2, True, "0.20 <0.01 >99,999"),
        ((2e-10, 1e-10, 3e-10), None, False, "2.00e-10 1.00e-10 3.00e-10"),
    ],
)
def test_numerals(band, digits, is_ratio, expected):
    numerals = Numerals.chosen(np.array([band]), digits, is_ratio)
    assert " ".join([numerals.estimate(band[0]), *map(numerals.limit, band[1:])]) == expected
