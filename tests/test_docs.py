"""The manual: its examples run, its links lead somewhere, and it names the whole public interface."""

import ast
import re
from pathlib import Path

import matplotlib
import pytest

import unfalsify as uf
from unfalsify.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), names)
    assert names["uf"] is uf


def test_the_commands_of_the_readme_run_on_the_log_that_it_makes(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(examples(PAGES[0])[0], {})
    commands = re.findall(r"^unfalsify (.*)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert len(commands) >= 3 and [main(command.split()) for command in commands] == [0] * len(commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#\s]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], anchor


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = [*uf.__all__, *uf.plot.__all__, *uf.examples.__all__]
    assert [name for name in public if not re.search(rf"`[\w.]*\b{name}\b", text)] == []


def test_type_checkers_see_every_public_name():
    tree = ast.parse(Path(uf.__file__).with_suffix(".pyi").read_text("utf-8"))
    stated = {alias.asname for node in tree.body if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert stated == set(uf.__all__) and all(hasattr(uf, name) for name in stated)
