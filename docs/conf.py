"""Sphinx's configuration. `make docs` builds the site, and fails on any warning."""

import re

from sphinx.application import Sphinx

import lhdist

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


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Build the sidebar from the index's headings and tables, so the index stays plain Markdown."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        links = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        pages = [f"{title} <{name}>" for title, name in links]
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
        source[0] += "\n".join(lines)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
