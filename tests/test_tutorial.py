"""The tutorial's commands and code, run as they are written, on the shared cluster."""

import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import lhdist
from lhdist.cli.main import app

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.S)


@pytest.mark.filterwarnings("error::lhdist.AccuracyWarning")
def test_the_tutorial_runs_with_no_warning(client, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    monkeypatch.chdir(tmp_path)
    for command in blocks("sh"):
        _, name, *arguments = shlex.split(command)
        cluster = [] if name == "calibrate" else ["--scheduler", client.scheduler.address]
        app([name, *arguments, *cluster], standalone_mode=False)
    assert capsys.readouterr().out.startswith(blocks("text")[0])
    for page in ("fit.html", "book.html"):
        assert 'class="warnings"' not in Path("out", page).read_text("utf-8")

    monkeypatch.setattr(lhdist, "run", partial(lhdist.run, client=client))
    names = {}
    exec("".join(blocks("python")), names)
    plt.close(names["figure"])
    assert Path("out/calibration.png").read_bytes().startswith(b"\x89PNG")

    # The book's put is quoted in the chain.
    put = names["table"].set_index("id").loc["hedge"]
    quote = re.search(r"2027-12-17,put,900,(.*),(.*),", Path("jobs/quotes.csv").read_text())
    assert float(quote[1]) < put["price"] < float(quote[2])
    assert put["stderr"] < 0.05
    assert put["heston_price"] == pytest.approx(put["price"], rel=0.05)
