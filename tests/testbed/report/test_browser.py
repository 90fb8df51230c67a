import os
import re
import shutil

import pytest

from tests.testbed.report.browser import chromium
from tests.testbed.report.conftest import SCRIPT

FIGURES = (
    "startup",
    "sources",
    "timeline",
    "transit",
    "network-local",
    "network-pa",
    "placement-pa",
    "agreement",
)
LOOK = """({
  text: document.body.innerText,
  scripts: document.scripts.length,
  drawn: [...document.images].map(image => image.naturalWidth > 0),
})"""


def test_every_figure_is_saved_both_ways_and_follows_the_comparison_and_verdict(page):
    saved = {path.name for path in page.parent.glob("figures/[a-z]*")}
    assert saved == {f"{name}.{kind}" for name in FIGURES for kind in ("pdf", "png")}
    html = page.read_text(encoding="utf-8")
    assert html.index("<table") < html.index("Valid.") < html.index("<img")
    assert "could not be drawn" not in html
    assert "different scenarios" not in html


def test_the_page_opens_offline_without_errors_and_shows_names_as_text(page, tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium-headless-shell", "chromium"))), None)
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    alone, spoilt = tmp_path / "alone.html", tmp_path / "spoilt.html"
    shutil.copy(page, alone)
    # The same page, unescaped and unguarded, shows that each check can fail.
    html = re.sub("<meta http-equiv.*", '<img src="missing.png">', page.read_text(encoding="utf-8"))
    spoilt.write_text(html.replace("&lt;", "<").replace("&gt;", ">"), encoding="utf-8")
    with chromium(program, tmp_path / "profile") as browser:
        good, bad = browser.visit(alone, LOOK), browser.visit(spoilt, LOOK)

    assert (good.errors, good.requests, good.value["scripts"]) == ([], [], 0)
    assert SCRIPT in good.value["text"]
    assert good.value["drawn"] == [True] * len(FIGURES)

    assert any("x is not defined" in error for error in bad.errors)
    assert any("ERR_FILE_NOT_FOUND" in error for error in bad.errors)
    assert bad.requests == [(tmp_path / "missing.png").as_uri()]
    assert SCRIPT not in bad.value["text"]
    assert not all(bad.value["drawn"])
