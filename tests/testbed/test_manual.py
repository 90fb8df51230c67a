"""The manual's links and paths lead somewhere, and its reference is that of the code."""

import re
from pathlib import Path

import pytest

from testbed.manual import pages
from testbed.scenario.schema import scenario_schema

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """The file and anchor of each link within the project."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page.resolve(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_paths_exist(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    named = re.findall(r"`((?:solvers|nodes|controller|testbed|benchmarks|scripts)/[\w/.-]*)`", prose(page))
    assert broken + [name for name in named if not (ROOT / name).exists()] == []


def test_the_reference_is_current():
    """After a change, run `python -m testbed.manual docs/reference`."""
    for name, page in pages().items():
        assert (ROOT / "docs/reference" / name).read_text("utf-8") == page


def test_the_reference_has_every_key():
    page = pages()["keys.md"]
    tables = scenario_schema()["$defs"]
    del tables["ClassPlayerSection"]
    for key, each in (item for table in tables.values() for item in table["properties"].items()):
        assert re.search(rf"^- `{key}`.*: {re.escape(each['description'])}$", page, re.MULTILINE), key


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}
