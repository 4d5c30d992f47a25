"""The README's example and the manual's links."""

import re
from pathlib import Path

import pytest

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
    targets = re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
