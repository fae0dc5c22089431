"""The rules of docs/developing.md, and the public API."""

import ast
import re
from pathlib import Path

import pytest

import lhdist

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs/developing.md").read_text("utf-8")
PACKAGES = re.findall(r"^\| `(\w+)/`", PAGE.partition("| folder |")[0], re.MULTILINE)
OWNERS = {"zarr": "store", "distributed": "runtime", "dask_jobqueue": "runtime", "typer": "cli"}


def imports(package):
    for path in (ROOT / "lhdist" / package).rglob("*.py"):
        tree = ast.parse(path.read_text())
        for node in tree.body:
            if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                node.body = []
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")


def test_the_page_lists_every_package():
    assert sorted(PACKAGES) == sorted(
        path.parent.name for path in ROOT.glob("lhdist/*/__init__.py")
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_those_above_it_and_its_own_libraries(package):
    for library, *rest in imports(package):
        assert OWNERS.get(library, package) == package
        if library == "lhdist" and rest:
            assert rest[0] not in PACKAGES[PACKAGES.index(package) + 1 :]


def test_the_runtime_knows_no_finance():
    used = {".".join(rest) for library, *rest in imports("runtime") if library == "lhdist"}
    outside = {module for module in used if not module.startswith("runtime")}
    assert outside <= {"", "errors", "parsing.encoding", "parsing.toml_file", "parsing.context"}


def test_the_public_names():
    """Names may be added here, and never removed."""
    functions = {
        "calibrate",
        "converge",
        "exact",
        "explain",
        "info",
        "init",
        "open",
        "price",
        "report",
        "run",
        "scenarios",
        "verify",
        "vix",
    }
    classes = {"AccuracyWarning", "CustomPayoff", "InputError", "Paths", "RunError"}
    assert set(lhdist.__all__) == functions | classes | {"__version__"}
    assert all(callable(getattr(lhdist, name)) for name in functions | classes)
