import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhdist.errors import AccuracyWarning
from lhdist.instruments.registry import PAYOFFS
from lhdist.job import book
from lhdist.job.load import load_book, load_job
from tests.job.samples import CALL_TOML, JOB, MODEL_TOML, job_with, refusal

CALL = {"type": "call", "expiry": 1, "strike": 100}
ASIAN = CALL | {"type": "asian_call", "fixings": 4}
TOUCH = {"barrier": 120, "direction": "up", "knock": "out"}
BARRIER = CALL | TOUCH | {"type": "barrier_call", "monitoring": 4}


def instruments(*tables):
    return job_with({"instrument": tables}).instruments


@pytest.mark.parametrize("kind", PAYOFFS)
def test_every_type_takes_its_required_fields_and_misses_each(kind):
    terms = TOUCH | {"strike": 2, "fixings": 2, "monitoring": 2, "start": 0.5}
    terms |= {"autocall_barrier": 100}
    table = {"type": kind} | ({"expiry": 1} if PAYOFFS[kind].expires else {})
    table |= {field: terms[field] for field in PAYOFFS[kind].required}
    assert instruments(table)[0].id == kind
    for field in table:
        assert f"{field}: this is missing" in refusal(instruments, table | {field: None})


def test_tables_come_before_the_book_with_expiries_outside_strikes(saved):
    smile = CALL | {"expiry": [2, "6M"], "strike": [110, 90]}
    job = job_with({"instrument": smile, "book": saved("type,expiry,strike\nput,1,80|85\n")})
    rows = [(each.expiry, each.strike) for each in job.instruments]
    assert rows == [(2, 110), (2, 90), (0.5, 110), (0.5, 90), (1, 80), (1, 85)]


@pytest.mark.parametrize(
    ("fixings", "times"),
    [
        (4, (0.25, 0.5, 0.75, 1)),
        ("1M", tuple(k / 12 for k in range(1, 13))),
        ("5M", (5 / 12, 10 / 12, 1)),
        (["3M", 0.5], (0.25, 0.5)),
        ("2027-12-18", (1,)),
    ],
)
def test_fixings_are_a_count_a_spacing_or_a_list(fixings, times):
    (asian,) = instruments(ASIAN | {"fixings": fixings})
    assert (asian.fixings, asian.average) == (times, "arithmetic")


@given(st.floats(0.01, 30), st.integers(1, 300))
def test_a_count_of_fixings_ends_exactly_at_expiry(expiry, count):
    (asian,) = instruments(ASIAN | {"expiry": expiry, "fixings": count})
    assert (len(asian.fixings), asian.fixings[-1]) == (count, expiry)


def test_a_barrier_may_call_its_monitoring_fixings():
    assert instruments(BARRIER | {"monitoring": None, "fixings": 4}) == instruments(BARRIER)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (CALL | {"type": "vix_cal"}, "did you mean vix_call?"),
        (CALL | {"strik": 1}, "did you mean strike?"),
        (CALL | {"strike": 0}, "above 0"),
        (CALL | {"strike": []}, "empty"),
        (CALL | {"strike": "95%"}, "give the level itself"),
        (CALL | {"expiry": 0}, "above 0"),
        (CALL | {"quantity": float("inf")}, "not finite"),
        (CALL | {"barrier": 120}, "barrier: call has no use for 120"),
        (CALL | {"expiry": [1] * 1001, "strike": [1] * 1000}, "over 1,000,000 instruments"),
        (CALL | {"type": "forward_start_put", "start": 1}, "not before the expiry"),
        (ASIAN | {"fixings": 0.25}, "not a schedule"),
        (ASIAN | {"fixings": 1e9}, "from 1 to 100,000"),
        (ASIAN | {"fixings": "2Y"}, "longer than the expiry"),
        (ASIAN | {"fixings": [0.5, 0.25]}, "rising order"),
        (ASIAN | {"fixings": [0.5, 2]}, "after the expiry"),
        (ASIAN | {"average": "harmonic"}, "unknown"),
        (BARRIER | {"fixings": 12}, "fixings: barrier_call has no use"),
        ("call", "not a table"),
    ],
)
def test_a_bad_instrument_is_refused(table, cause):
    message = refusal(instruments, CALL, table)
    assert "instrument 2" in message
    assert cause in message


def test_the_fixings_of_a_whole_job_are_limited(monkeypatch):
    monkeypatch.setattr(book, "MAX_FIXINGS", 7)
    assert "instrument 2: this passes the limit" in refusal(instruments, ASIAN, ASIAN)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (CALL | {"type": "vix_call", "strike": 0.2}, "in points"),
        (CALL | {"type": "volatility_swap", "strike": 20}, "above 3"),
        (CALL | {"type": "forward_start_call", "start": 0.5}, "fraction of the spot"),
        (CALL | {"strike": 4100}, "check market.spot"),
        (BARRIER | {"direction": "down"}, "already crossed"),
    ],
)
def test_a_probable_mistake_is_warned_of_once(table, expected):
    (warning,) = job_with({"instrument": [BARRIER, table, table]}).warnings
    assert f"instrument 2 ({table['type']}) and 1 more" in warning
    assert expected in warning


def test_a_book_for_a_job_comes_in_any_form(saved):
    job = load_job(JOB)
    table = saved("type,expiry,strike\ncall,2027-12-18,100\n")
    tomls = saved(CALL_TOML, "a.toml"), saved('book = "book.csv"', "b.toml")
    for source in (table, *tomls, [CALL]):
        assert load_book(source, job) == job.instruments
    assert "no instruments" in refusal(load_book, [], job)


def test_a_book_for_a_job_issues_its_warnings(saved):
    with pytest.warns(AccuracyWarning, match="did you mean quantity"):
        load_book(saved("type,expiry,quantiy\nvix_future,1,5\n"), load_job(JOB))
    with pytest.warns(AccuracyWarning, match=r"not \[model\]"):
        load_book(saved(MODEL_TOML + CALL_TOML, "job.toml"), load_job(JOB))
