"""The rules of docs/architecture.md, and the public API."""

import ast
import re
from pathlib import Path

import pytest

import lhdist

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
ROOMS = re.findall(r"^\| `(\w+)/`", PAGE.partition("| folder |")[0], re.MULTILINE)
OWNERS = {"zarr": "store", "distributed": "engine", "dask_jobqueue": "engine", "typer": "cli"}


def imports(room):
    for path in (ROOT / "lhdist" / room).rglob("*.py"):
        tree = ast.parse(path.read_text())
        for node in tree.body:
            if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                node.body = []
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")


def test_the_page_lists_every_room():
    assert sorted(ROOMS) == sorted(path.parent.name for path in ROOT.glob("lhdist/*/__init__.py"))


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_those_above_it_and_its_own_libraries(room):
    for package, *rest in imports(room):
        assert OWNERS.get(package, room) == room
        if package == "lhdist" and rest:
            assert rest[0] not in ROOMS[ROOMS.index(room) + 1 :]


def test_the_public_names():
    """Names may be added here, and never removed."""
    twins = {"converge", "exact", "info", "init", "open", "price", "report", "run", "verify", "vix"}
    classes = {"AccuracyWarning", "CustomPayoff", "InputError", "RunError"}
    assert set(lhdist.__all__) == twins | classes | {"__version__"}
    assert all(callable(getattr(lhdist, name)) for name in twins | classes)
