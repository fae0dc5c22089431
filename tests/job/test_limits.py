"""Input that is too large or too deep is refused before it is parsed."""

import tomllib

import pytest

from lhdist.job.load import load_job, parse_overrides
from lhdist.limits import MAX_TABLE_BYTES, MAX_TOML_BYTES
from lhdist.parsing import csv_file
from tests.job.samples import CALL_TOML, MODEL_TOML, book_job, job_with, refusal


@pytest.mark.parametrize(
    ("load", "limit"), [(book_job, MAX_TABLE_BYTES), (load_job, MAX_TOML_BYTES)]
)
def test_a_file_that_is_too_large_is_refused(tmp_path, load, limit):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(limit + 1)
    assert f"limit of {limit // 10**6} MB" in refusal(load, tmp_path / "large")


@pytest.mark.parametrize(
    "line",
    [
        "a" + ".a" * 20_000 + " = 1",
        "[a" + ' . "a"' * 30 + "]",
        "a = " + "[" * 999,
        "a = " + "{a=" * 21,
    ],
    ids=["key", "table", "lists", "inline tables"],
)
def test_deep_nesting_is_refused_at_its_line_without_parsing(saved, monkeypatch, line):
    monkeypatch.delattr(tomllib, "loads")
    path = saved(f'note = """\n[\n"""\n{line}\ninnocent = 1\n', "job.toml")
    assert "line 4 nests keys or brackets past the limit of 20" in refusal(load_job, path)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_text_and_comments_do_not_count_as_nesting(saved, quote):
    label = "a.[" * 30 + ".a" * 30
    path = saved(f"{MODEL_TOML}# it's {label}\n{CALL_TOML}id = {quote}{label}{quote}", "job.toml")
    assert load_job(path).instruments[0].id == label


def test_overrides_and_python_values_are_limited_too():
    assert "--set book: line 1 nests" in refusal(parse_overrides, ["book=" + "[" * 99])
    assert "limit of 1,000,000 values" in refusal(job_with, {"sweep.spot": range(1, 10**12)})
    deep = []
    for _ in range(20_000):
        deep = [deep]
    assert "deeply nested" in refusal(job_with, {"market.spot": deep})


def test_a_huge_integer_blames_no_other_line(saved):
    message = refusal(load_job, saved(f"a = {'1' * 5000}\ninnocent = 1\n", "job.toml"))
    assert "ordinary number" in message
    assert "innocent" not in message


def test_a_tiny_step_is_called_too_short():
    assert "1e-09 is too short" in refusal(job_with, {"simulation.step": 1e-9})


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("type,expiry\n" + "\n" * 2_000_000, "2,000,000 lines"),
        ("type,expiry\n" + "a,1\n" * 9 + "," * 17_000, "16,384 columns"),
        ("type,expiry\n" + "a,1\n" * 5_000 + "," * 16_000 + "a", "50,000,000 cells"),
    ],
    ids=["lines", "columns", "cells"],
)
def test_a_table_past_a_limit_is_refused(saved, text, limit):
    assert limit in refusal(book_job, saved(text))


def test_a_file_without_a_header_is_not_split_to_its_end(saved):
    text = "a,b\n" * (csv_file.HEADER_WITHIN + 1) + '"left open'
    assert "is named type" in refusal(book_job, saved(text))


def test_checking_stops_after_a_thousand_errors(saved):
    message = refusal(book_job, saved("type,expiry\n" + "vix_future,-1\n" * 1_500))
    assert "has 1,000 errors" in message
    assert message.endswith("line 1002: this row and those after it were not checked")


def test_a_workbook_is_measured_unzipped(workbook, monkeypatch):
    path = workbook([["type", "expiry"], ["a" * 30_000, 1]])
    monkeypatch.setattr("lhdist.parsing.xlsx_file.MAX_TABLE_BYTES", 3 * path.stat().st_size)
    assert "unzipped, the workbook is larger" in refusal(book_job, path)
