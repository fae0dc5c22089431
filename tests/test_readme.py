"""The manual's links, its list of pages and its generated list of flags."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PATTERNS = "README.md", "docs/*.md", "cluster/**/*.md", "jobs/**/*.md", "tests/**/*.md"
PAGES = sorted(page for pattern in PATTERNS for page in ROOT.glob(pattern))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?(.*?)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target)


def test_every_page_that_the_source_or_a_job_names_exists():
    files = [*ROOT.glob("lhdist/**/*.py"), *ROOT.glob("jobs/**/*.toml")]
    text = "".join(file.read_text("utf-8") for file in files)
    assert [
        name for name in re.findall(r"docs/[\w-]+\.md", text) if not (ROOT / name).exists()
    ] == []


def test_the_list_of_flags_is_current():
    script = runpy.run_path(str(ROOT / "docs/update_commands.py"))
    written = script["PAGE"].read_text("utf-8")
    assert written == script["current_page"](), "run `python docs/update_commands.py`"
