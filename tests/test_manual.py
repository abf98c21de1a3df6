"""The manual's examples run, and its links lead somewhere."""

import re

import pytest
from astropy.table import Table

from tests.servers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def follow(cli, db_url, tmp_path, monkeypatch, capsys):
    """Runs a page's Python blocks and its xmatch-db commands, in order, and gives what they print."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XMATCH_DB", db_url)

    def run(page):
        printed = ""
        for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            if language == "python":
                exec(code, {})
            printed += "".join(cli(line).stdout for line in re.findall(r"(?m)^xmatch-db ([^#\n]*)", code))
            printed += capsys.readouterr().out
        return printed

    return run


def test_the_readme(follow):
    assert "p_match" in follow("README.md")


def test_the_tutorial(follow, tmp_path):
    printed = follow("docs/tutorial/first-match.md")
    true, secure = map(int, re.search(r"(\d+) of (\d+) secure", printed).groups())
    assert true > 0.97 * secure > 400 and re.search("xray.csv: .*errors: none", printed)
    assert {"identified.fits", "blank.csv", "identified.html"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(("page", "words"), [("crossmatch", "groups"), ("coming-from", "True")])
def test_the_pages_on_one_step(follow, page, words):
    assert words in follow(f"docs/how-to/{page}.md")


def test_the_pages_that_go_on_from_loading_a_catalogue(follow):
    follow("docs/how-to/load.md")
    assert "Best candidate" in follow("docs/how-to/match.md")
    assert "right_ra_deg" in follow("docs/how-to/export.md")
    assert len(Table.read("everything.vot")) == 1000
    shown = re.search(r"```\n(  purity:.*?)```", (ROOT / "docs/how-to/purity.md").read_text(), re.DOTALL)[1]
    assert shown in follow("docs/how-to/purity.md")


def test_the_readme_shows_what_the_deep_field_prints(cli, shared, tmp_path, monkeypatch):
    command, printed = re.search(r"\$ xmatch-db (crossmatch .*?)\n(.*?)```", PAGES[0].read_text(), re.DOTALL).groups()
    monkeypatch.chdir(tmp_path)
    for name in command.split()[1:3]:
        (tmp_path / name).symlink_to(shared / "data/cdfs" / name)
    assert cli(command).output == printed


def test_the_python_page(follow):
    assert "Class " in follow("docs/how-to/python.md")


def test_every_link_leads_to_a_page_and_a_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor and target.exists() else []
            anchors = ["", *(re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings)]
            if not (target.exists() and anchor in anchors):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []
