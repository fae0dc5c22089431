"""A field that `Instrument` declares is read from every source, with no change to the reader."""

import json
from dataclasses import dataclass

import pandas as pd
import pytest

from lhdist.instruments.european import European
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument, term
from lhdist.job import book, contracts, trades
from lhdist.job.load import load_job
from tests.job.samples import job_with, refusal


@dataclass(frozen=True)
class Extended(Instrument):
    memo: str | None = term("label", default=None)
    colour: str | None = term("word", default=None, choices=("red", "blue"))
    sticky: bool = term("flag", default=False)
    gearing: float = term("number", "leverage", default=1.0, low=0, high=10)
    triggers: tuple[float, ...] = term("numbers", default=(), is_level=True)
    choice: float | None = term("time", default=None)
    paid: float | None = term("time", default=None, observed=False)
    exercise: tuple[float, ...] | str = term("schedule", default=(), choices=("american",))
    payments: tuple[float, ...] = term("schedule", default=(), observed=False)


ROW = {
    "type": "note",
    "expiry": 1,
    "strike": 100,
    "memo": "a b",
    "colour": "Blue",
    "sticky": True,
    "gearing": "150%",
    "triggers": [105, 99.5],
    "choice": "6M",
    "paid": "2027-12-20",
    "exercise": "American",
    "payments": [0.5, 1.25],
}
EXPECTED = {
    "memo": "a b",
    "colour": "blue",
    "sticky": True,
    "gearing": 1.5,
    "triggers": (105, 99.5),
    "choice": 0.5,
    "paid": 367 / 365,
    "exercise": "american",
    "payments": (0.5, 1.25),
}


class Note(European):
    types = {"note": 1}  # noqa: RUF012
    optional = tuple(EXPECTED)

    @classmethod
    def term_errors(cls, terms):
        return {"paid": "this is too early"} if terms.paid and terms.paid < terms.expiry else {}


@pytest.fixture(autouse=True)
def extended(monkeypatch):
    for module in (book, contracts, trades):
        monkeypatch.setattr(module, "Instrument", Extended)
    monkeypatch.setitem(PAYOFFS, "note", Note)


def from_book(source):
    return job_with({"instrument": None, "book": source})


def test_every_kind_of_term_is_read_from_every_source(saved, workbook):
    cells = ROW | {"sticky": "Yes", "triggers": "105|99.5", "payments": "6M 1.25"}
    titles = [title.replace("gearing", "Leverage") for title in cells]
    jobs = [
        job_with({"instrument": ROW}),
        from_book(saved(",".join(titles) + "\n" + ",".join(map(str, cells.values())))),
        from_book(workbook([titles, list((cells | {"sticky": True}).values())])),
        from_book(pd.DataFrame([ROW])),
    ]
    for job in jobs:
        assert job.instruments == (Extended("note", "note", 1, 100, **EXPECTED),)
        assert job.warnings == ()


def test_a_stored_job_reads_back_as_itself():
    plain = {"type": "note", "expiry": 1, "strike": 100}
    rows = [ROW, plain, plain | {"exercise": 3, "triggers": 90}, plain | {"type": "call"}]
    job = job_with({"instrument": rows})
    assert [each.colour for each in job.instruments] == ["blue", "red", "red", None]
    assert load_job(json.loads(json.dumps(job.resolved()))).instruments == job.instruments


def test_a_type_without_a_term_accepts_zero_false_or_its_default(saved):
    text = "type,expiry,strike,gearing,sticky\ncall,1,100,0,no\ncall,1,100,1,\n"
    assert set(from_book(saved(text)).instruments) == {Extended("call", "call", 1, 100)}
    (warning,) = from_book(saved(text + "call,1,100,2,\n")).warnings
    assert "gearing: on line 4, call has no use for 2" in warning
    call = {"type": "call", "expiry": 1, "strike": 100, "gearing": 2}
    assert "call has no use for 2" in refusal(job_with, {"instrument": call})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sticky": "maybe"}, "sticky: 'maybe' is neither true nor false"),
        ({"gearing": 11}, "at least 0 and at most 10"),
        ({"triggers": [100, "95%"]}, "give the level itself"),
        ({"triggers": 0}, "above 0"),
        ({"choice": 2}, "choice: 2 is after the expiry"),
        ({"exercise": [2]}, "after the expiry"),
        ({"exercise": "asian"}, 'give "american", a whole count'),
        ({"paid": 0.5}, "instrument 1, paid: this is too early"),
    ],
)
def test_a_term_is_checked_as_it_is_declared(change, cause):
    assert cause in refusal(job_with, {"instrument": ROW | change})


def test_an_exercise_style_sets_the_exercise(saved):
    def exercises(titles, *cells):
        text = f"type,expiry,strike,{titles}\n" + "".join(f"note,1,100,{c}\n" for c in cells)
        return [each.exercise for each in from_book(saved(text)).instruments]

    expected = [(), "american", (0.5, 1)]
    assert exercises("exercise", "European", "A", "6M") == expected
    assert exercises("exercise style,exercise", "E,", "American,", "Bermudan,2") == expected
    assert "needs its dates" in refusal(exercises, "style", "Bermudan")
    assert "contradicts" in refusal(exercises, "style,exercise", "European,4")
