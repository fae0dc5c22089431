"""Sphinx's configuration. `make docs` builds the site, and fails on any warning."""

import re
from pathlib import Path

from sphinx.application import Sphinx

import lhdist

README = Path(__file__).parents[1] / "README.md"

project = "lhdist"
release = lhdist.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # the same anchors as on GitHub
highlight_language = "none"
suppress_warnings = ["misc.highlighting_failure"]  # a CSV block, say, stays plain text

default_role = "code"  # a docstring's `backticks` mean what they do in Markdown
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lhdist {release}"
html_show_copyright = False


def add_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """Give the index the README's list of pages, and make the sidebar from it."""
    if page != "index":
        return
    manual = README.read_text("utf-8").partition("\n## Manual")[2].replace("](docs/", "](")
    table = re.findall(r"^\|.*", manual, re.MULTILINE)
    links = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", manual, re.MULTILINE)
    sidebar = ["```{toctree}", ":hidden:", *(f"{title} <{name}>" for title, name in links), "```"]
    source[0] = re.sub(r"<!--.*-->", "\n".join([*table, "", *sidebar]), source[0])


def link_outside_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """Offer a README from beside the code as a download, since it is no page of the site."""
    source[0] = re.sub(r"\]\((\.\./\S*?\.md)[^)]*\)", r"](path:\1)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_pages)
    app.connect("source-read", link_outside_pages)
