"""The README's example and the manual's links."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from vcm.cli import main

ROOT = Path(__file__).parents[1]


def test_readme_example_prints_what_it_shows(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("vignettes/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    prose = re.sub("```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_map_of_the_code_is_true():
    section = (ROOT / "vignettes/contributing.md").read_text(encoding="utf-8").split("## Map")[1]
    rows = re.findall(r"^\| `(\S+/)` \|.*\|(.*)\|$", section, re.M)
    for place, starts in rows:
        assert all((ROOT / place / name).exists() for name in ["", *re.findall("`(.*?)`", starts)])
    layers = [*ROOT.glob("vcm/*/__init__.py"), *ROOT.glob("vcm/engine/*/__init__.py")]
    unmapped = {f"{one.parent.relative_to(ROOT).as_posix()}/" for one in layers} - dict(rows).keys()
    assert unmapped == {"vcm/datasets/", "vcm/engine/"}


@pytest.mark.parametrize(
    "index", sorted(ROOT.glob("vcm/*/**/__init__.py")), ids=lambda index: index.parent.name
)
def test_each_folder_lists_its_modules(index):
    words = set(re.findall(r"\w+", index.read_text(encoding="utf-8").lower()))
    assert {module.stem for module in index.parent.glob("[a-z]*.py")} <= words


def test_the_api_page_is_current():
    written = runpy.run_path(ROOT / "vignettes/api_page.py")["text"]()
    assert written == (ROOT / "vignettes/api.md").read_text(encoding="utf-8")


def test_the_first_command_finds_something_without_a_warning(capsys, tmp_path, monkeypatch):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(re.search(r"\.venv/bin/vcm (.*)", readme)[1])) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "survives the" in printed.out
    assert printed.out.count("\n* ") == 1  # the note that explains the columns
    assert (tmp_path / "curves.png").exists()
