"""The README's links. It is not part of the site, whose build checks the other pages' links."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")


def test_the_readme_lists_the_same_pages_as_the_index():
    index = (ROOT / "docs/index.md").read_text("utf-8")
    listed = re.findall(r"\]\(docs/(.*?)\)", README.partition("\n## Manual")[2])
    assert listed == re.findall(r"^\| \[.*?\]\((.*?)\)", index, re.MULTILINE)


def test_every_anchor_in_the_readme_is_a_heading():
    links = re.findall(r"\]\((docs/[^)#]*)#(.*?)\)", README)
    assert links
    for page, anchor in links:
        headings = re.findall(r"^#+ (.*)", (ROOT / page).read_text("utf-8"), re.MULTILINE)
        assert anchor in [
            re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
        ]
