"""The public API's docstrings are complete, and their examples give the output that they show."""

import doctest
import inspect
import re
from functools import partial
from pathlib import Path

import matplotlib
import pytest

import lhdist
from lhdist.api import common
from lhdist.api.accessor import Accessor
from lhdist.instruments.paths import QUANTITIES

PUBLIC = {name: getattr(lhdist, name) for name in lhdist.__all__ if name != "__version__"}
PUBLIC["Accessor"] = Accessor
PUBLIC |= {
    f"Accessor.{name}": getattr(member, "fget", member)
    for name, member in vars(Accessor).items()
    if not name.startswith("_")
}
CALLABLES = {
    name: each
    for name, each in PUBLIC.items()
    if not (isinstance(each, type) and issubclass(each, Exception | lhdist.Paths))
} | {f"Paths.{name}": getattr(lhdist.Paths, name) for name in QUANTITIES}

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")


def sections(documented):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", CALLABLES)
def test_each_argument_and_the_result_are_documented(name):
    found = sections(CALLABLES[name])
    described = re.findall(r"^\**(\w+).*\n    \S", found.get("Parameters", ""), re.MULTILINE)
    arguments = [each for each in inspect.signature(CALLABLES[name]).parameters if each != "self"]
    assert described == arguments
    assert "Returns" in found or isinstance(CALLABLES[name], type)


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    """Holds job.toml, a smaller version of the example job, and its store run.zarr."""
    folder = tmp_path_factory.mktemp("examples")
    job = lhdist.init(folder)
    job.write_text(job.read_text().replace("100_000", "8192").replace('"1M"', '"3M"'))
    lhdist.run(job, folder / "run.zarr", client=client)
    return folder


@pytest.fixture
def example_setting(folder, client, monkeypatch):
    """Examples run in the folder, on the shared cluster rather than on one of their own."""
    matplotlib.use("agg")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(common, "ClusterSpec", partial(common.ClusterSpec, client=client))


@pytest.mark.usefixtures("example_setting")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    text = sections(PUBLIC[name])["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {"lhdist": lhdist}, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (failed, tried > 0) == (0, True)


@pytest.mark.usefixtures("example_setting")
def test_the_guide_runs():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["saved"].attrs["job"] == names["result"].attrs["job"]
