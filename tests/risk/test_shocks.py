"""Reading grids, tables of shocks and histories."""

import pytest

from lhdist import InputError
from lhdist.risk.shocks import Scenario, read_scenarios


@pytest.fixture
def read(tmp_path):
    def read(text, kind="shocks", titles=None, **grid):
        (path := tmp_path / "table.csv").write_text(text)
        tables = (path, None) if kind == "shocks" else (None, path)
        return read_scenarios(grid, *tables, titles or {})

    return read


def test_a_grid_has_every_combination():
    found, _ = read_scenarios({"spot": "-20%:20%:10%", "rate": ["25bp", 0]}, None, None, {})
    assert [each.spot for each in found[::2]] == [-0.2, -0.1, 0, 0.1, 0.2]
    assert found[0] == Scenario("spot -20%, rate +0.25%", spot=-0.2, rate=0.0025)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "there are no scenarios"),
        ({"spot": "-20:20:5"}, "spot: -20 would be a move of -2000%; write -20% or -0.2"),
        ({"spot": "-100%"}, "must be above -1"),
        ({"vol": "5%:1%:1%"}, "make the range rise"),
        ({"vol": "1%:2%"}, "first:last:step"),
        ({"days": -1}, "days: -1 is out of range"),
        ({"spot": "0:50%:1e-9"}, "over 10,000 values"),
        ({"spot": "0:50%:0.1%", "vol": "0:5%:0.1%"}, "there are 25,551 scenarios"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(InputError, match=message):
        read_scenarios(grid, None, None, {})


def test_a_table_reads_alike_as_a_spreadsheet_saves_it(read):
    expected = [
        Scenario("crash", -0.2, days=1, vols=(("5W", 0.155), ("1Y", 0.04))),
        Scenario("2", 0.01, vols=(("5W", 0.0), ("1Y", 0.0))),
    ]
    assert read("id,spot,vol_1Y,vol_5W,days\ncrash,-20%,4%,15.5%,1\n,0.01,,,\n") == (expected, [])
    saved = "Stresses;;;;\n\nScenario;Spot (%);1y Vol;VOL 5W;Days\ncrash;-20;0,04;15,5%;1\n;1;;;\n"
    assert read(saved)[0] == expected
    assert read("SPX\n1%\n", titles={"spot": "SPX"}, days=1)[0] == [
        Scenario("1, 1 day", 0.01, days=1)
    ]
    assert read("vol_7W\n1%\n")[0] == [Scenario("1", vols=(("7W", 0.01),))]


def test_all_of_a_tables_errors_are_listed_with_their_lines(read):
    with pytest.raises(InputError) as caught:
        read("id,spot,vol\na,abc,2\na,1%,1%\n")
    for part in ("line 2, spot: 'abc' is not a number", "line 2, vol: 2 would", "line 3, id: 'a'"):
        assert f"table.csv, {part}" in str(caught.value)
    assert "the column 'skew' is not read" in read("vol,skew\n1%,1%\n")[1][0]


def test_a_history_gives_the_move_to_each_date(read):
    text = "Date,Close,vol_1M\n2027-01-06,99,21.5\n2027-01-04,100,20\n2027-01-05,110,18\n"
    (first, second), warnings = read(text, "history")
    assert (first.id, second.id, warnings) == ("2027-01-05", "2027-01-06", [])
    assert (first.spot, second.spot) == pytest.approx((0.1, -0.1))
    assert (first.vols, second.vols) == ((("1M", -0.02),), (("1M", 0.035),))
    assert "there are no vols" in read("date,close\n2027-01-04,1\n2027-01-05,2\n", "history")[1][0]
    with pytest.raises(InputError, match="pass it as --history"):
        read(text)
    with pytest.raises(InputError, match="needs the closes of two dates"):
        read("date,close,vol\n2027-01-04,100,20%\n", "history")
