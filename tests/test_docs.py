"""The examples in the README and docs/ run, and what they point to exists."""

import re
import shlex
import warnings
from pathlib import Path

import pytest

from longcart_py.cli.main import main
from r_reference.defects import DEFECTS
from r_reference.recording import Recording

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    code = re.findall(r"```python\n(.*?)```", read(page), re.DOTALL)
    return code, re.findall(r"^longcart (.*)", read(page), re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_examples_run(page, gbsg2, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gbsg2.to_csv("trial.csv", index=False)
    code, commands = examples(page)
    with warnings.catch_warnings():
        exec(compile("\n".join(code), page.name, "exec"), {})
    assert [main(shlex.split(command)) for command in commands] == [0] * len(commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            assert anchor in [
                h.lower().replace(" ", "-") for h in re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            ]


def test_the_readme_lists_every_page_and_shows_the_real_tree(appendix_d):
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []
    assert f"{appendix_d.AIC_tree:.1f}" in read(PAGES[0])


def test_every_export_and_every_difference_is_documented():
    guide = read(ROOT / "docs" / "coming-from-r.md")
    assert (
        sorted(re.findall(r"^\| `([\w.]+)\(.* \| `[A-Za-z]", guide, re.MULTILINE)) == Recording.read().exports
    )
    assert re.findall(r"^\| ([AB]\d+)", read(ROOT / "docs" / "differences.md"), re.MULTILINE) == list(DEFECTS)
