import sys
from types import SimpleNamespace

import pytest

import lhdist
from lhdist.api import progress
from tests.support import make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

JOB = make_job(paths=100)


@pytest.fixture
def notebook(monkeypatch):
    """A stand-in for IPython in a notebook kernel. Returns the list of what is displayed."""
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content))
    shell = SimpleNamespace(kernel=object())
    display = SimpleNamespace(display=lambda content, raw, display_id: handle)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    return shown


def test_a_notebook_shows_a_bar_and_then_erases_it(notebook, client):
    lhdist.run(JOB, client=client)
    first, *_, last, erased = notebook
    assert first["text/plain"] == "simulating: 0 of 1 chunks"
    assert last["text/html"].startswith('<progress value="1.000">')
    assert erased == {"text/plain": ""}


def test_a_callback_replaces_the_bar(notebook, client):
    calls = []
    lhdist.run(JOB, client=client, progress=lambda *counts: calls.append(counts))
    assert (calls, notebook) == ([(0, 1), (1, 1)], [])


def test_the_time_left_ignores_the_start_of_the_cluster(monkeypatch):
    clock, lines = iter([0, 0, 100, 101, 110, 190]), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    report = progress.ProgressText("reading", "chunks", 10, lambda line, _: lines.append(line))
    for done in (0, 1, 2, 3, 20):
        report(done, 20)
    assert lines[2:] == [
        "reading: 3 of 20 chunks, 0:01:25 left",
        "reading: 20 of 20 chunks in 190.0 s",
    ]
