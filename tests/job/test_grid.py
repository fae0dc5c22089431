"""The automatic grid, and refining a grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lhdist
from lhdist.job.load import load_job
from lhdist.model.grid import Grid
from tests.defaults import DAY, MONTH, WEEK, default_job, random_model, smiles
from tests.reference import EXACT

ROUGH = EXACT["rough"]["model"]
CALL = {"type": "call", "expiry": 1, "strike": 100}


def grid_of(book, model=ROUGH, keep_paths=False, custom=(), **overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_job(default_job(model, book, 2, keep_paths), changes).grid(custom)


def steps_between(grid, start, end):
    return int(((grid.times > start + 1e-12) & (grid.times <= end + 1e-12)).sum())


@pytest.mark.parametrize("keep_paths", [False, True])
@pytest.mark.parametrize("number", range(6))
def test_the_steps_stay_within_their_budget(number, keep_paths):
    model = random_model(number)
    assert grid_of(smiles(model, [1]), model, keep_paths).size <= 52
    book = smiles(model, (DAY, WEEK, MONTH, 0.5, 2))
    book += [{"type": "vix_future", "expiry": [MONTH, 0.5]}]
    assert grid_of(book, model, keep_paths).size <= 300


def test_steps_lengthen_where_no_date_is_near():
    grid = grid_of([CALL | {"expiry": [DAY, 2]}])
    assert steps_between(grid, 0, DAY) >= 8
    assert grid.lengths[-1] > 100 * grid.lengths[0]


@pytest.mark.parametrize(
    ("book", "options", "graded"),
    [
        ([CALL], {}, False),
        ([{"type": "vix_future", "expiry": 1}], {}, True),
        ([CALL], {"keep_paths": True}, True),
        ([CALL], {"keep_paths": True, "store__quantities": ["spot"]}, False),
        ([CALL], {"custom": [lhdist.CustomPayoff("own", len, [1])]}, True),
    ],
)
def test_steps_shorten_towards_a_vix_date(book, options, graded):
    lengths = grid_of(book, **options).lengths
    assert (lengths[-1] < lengths[0] / 100) == graded


def test_a_period_counts_like_an_expiry():
    option = {"type": "forward_start_call", "start": 1, "expiry": 1 + WEEK, "strike": 1}
    assert steps_between(grid_of([option]), 1, 1 + WEEK) >= grid_of([CALL | {"expiry": WEEK}]).size
    daily = grid_of([CALL | {"type": "asian_call", "fixings": "1D"}])
    assert np.diff(daily.marks).min() >= 4


def test_a_sweep_takes_the_grid_of_its_hardest_model():
    hard = grid_of([CALL], model__vol_of_vol=0.9)
    assert grid_of([CALL], model__vol_of_vol=0.05).size < hard.size
    assert grid_of([CALL], sweep__vol_of_vol=[0.05, 0.9]).to_steps() == hard.to_steps()


def test_another_scheme_takes_no_step_above_a_week():
    grid = grid_of([CALL | {"expiry": 5}], simulation__scheme="clp")
    assert grid.lengths.max() == pytest.approx(1 / 52)


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(lhdist.InputError, match=r"refine = 50000 makes .* lower refine"):
        grid_of([CALL], simulation__refine=50_000)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(-16, 2).map(np.exp), st.booleans()), min_size=1, max_size=6),
    st.sampled_from([0.25, 0.7, 1, 1.5, 2, 8]),
    st.sampled_from([ROUGH, ROUGH | {"v0": 0, "theta": 0}, ROUGH | {"vol_of_vol": 0}]),
)
def test_any_grid_holds_its_dates_and_refines(dates, factor, model):
    book = [
        {"type": "vix_future", "expiry": time} if is_vix else CALL | {"expiry": time}
        for time, is_vix in dates
    ]
    base = grid_of(book, model)
    grid = base.refined(factor)
    assert (grid.times[grid.marks] == base.observed).all()
    assert grid.lengths.min() > 0
    np.testing.assert_allclose(grid.lengths, np.diff(grid.times), rtol=1e-5, atol=1e-15)
    assert (np.diff(grid.marks) == np.ceil(np.diff(base.marks) * factor - 1e-9)).all()
    assert (Grid.from_steps(grid.observed, grid.to_steps()).times == grid.times).all()
