"""The times of a profile, and the columns beside its demand."""

import pandas as pd
import pytest

import pexfast
from pexfast import load_dynamic_case, solve

from .test_users_files import INPUTS, notes_of

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

FREE = {"pmax": [1000], "linear": [1], "pmin": [0], "quadratic": [0], "constant": [0]}


def read(source):
    day, notes = notes_of(lambda: load_dynamic_case(FREE, source))
    return day.demand.tolist(), notes


@pytest.mark.parametrize(
    ("name", "demand", "note"),
    [
        ("t_2400.csv", [140, 150, 160, 170], "15 minutes.*hours=0.25"),
        ("t_date_and_hour_from_7.csv", range(101, 125), ""),
        ("t_date_and_hour_midnight.csv", [140, 150, 160, 170], ""),
        ("t_hour_ending_0.csv", range(101, 125), ""),
        ("t_mwh_half_hours.csv", [140, 150, 160], "MWh"),
        ("clocks_go_back_iso.csv", range(200, 250, 10), "clocks change"),
        ("two_areas_am_pm.csv:NORTH+SOUTH", [200, 230, 260], ""),
        ("forecast_and_actual.csv:actual", [200, 230, 260], ""),
        ("forecast_and_actual.csv:Day-ahead Total Load Forecast [MW]", [210, 240, 250], ""),
        ("script_demand_and_reserve.m", [200, 230, 260], ""),
        ("script_demand_and_reserve.m:hours:demand+reserve", [220, 253, 286], ""),
        ("script_demand_and_reserve.m:reserve", [20, 23, 26], ""),
        ("load_wind_solar.csv", [300, 340, 380], "wind, solar"),
        ("load_wind_solar.csv:demand-wind-solar", [210, 250, 280], ""),
    ],
)
def test_files(name, demand, note):
    found, notes = read(f"{INPUTS}/{name}")
    assert found == list(demand) and pd.Series([notes]).str.contains(note).all()


def test_settlement_periods():
    day, notes = notes_of(lambda: load_dynamic_case(INPUTS / "two_units.csv", INPUTS / "settlement_periods.csv"))
    assert solve(day).cost == pytest.approx(262251.39, abs=0.01) and "30 minutes" in notes


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two_areas_am_pm.csv", "twice.*NORTH, SOUTH"),
        ("quarter_hours_as_ranges.csv", "one is missing"),
        ("forecast_and_actual.csv", "may be the demand"),
        ("forecast_and_actual.csv:load", "no single column"),
        ("load_with_durations.csv", "differ in length"),
    ],
)
def test_refused_files(name, message):
    with pytest.raises(ValueError, match=message):
        read(f"{INPUTS}/{name}")


FORMATS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d %B %Y %H:%M",
    "%a %d-%b-%Y %H:%M",
    "%Y%m%d %H:%M",
    "%d/%m/%Y,%H:%M",
    "%Y-%m-%d,%H",
    "%Y,%m,%d,%H",
]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("start", ["2025-03-03 20:00", "2025-03-29 07:00", "2025-10-25 07:00"])
def test_any_one_format_is_put_in_order_and_checked(write, form, start):
    times = pd.date_range(start, periods=50, freq="h", tz="Europe/Berlin").strftime(form)
    header = {0: "time", 1: "date,hour", 3: "year,month,day,hour"}[form.count(",")]
    rows = [f"{time},{100 + at}" for at, time in enumerate(times)]
    for ordered in (rows, rows[::-1]):
        found, notes = read(write("\n".join([f"{header},load", *ordered])))
        assert found == list(range(100, 150)) and "unchecked" not in notes
    with pytest.raises(ValueError, match="one is missing|twice"):
        read(write("\n".join([f"{header},load", *rows[:5], *rows[6:]])))


@pytest.mark.parametrize(("day", "count"), [("2025-03-30", 46), ("2025-10-26", 50), ("2025-06-01", 46)])
def test_settlement_days_on_which_the_clocks_change(write, day, count):
    dates = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=1), periods=3).strftime("%d/%m/%Y")
    rows = [f"{date},{at + 1},100" for date, size in zip(dates, (48, count, 48), strict=True) for at in range(size)]
    path = write("\n".join(["Settlement Date,Settlement Period,load", *rows]))
    if day == "2025-06-01":
        with pytest.raises(ValueError, match="one is missing"):
            read(path)
    else:
        assert len(read(path)[0]) == 96 + count


def test_day_or_month_first_is_settled_or_refused(write):
    assert read(write("time,load\n02/03/2024 00:00,2\n01/03/2024 23:00,1\n02/03/2024 01:00,3"))[0] == [1, 2, 3]
    with pytest.raises(ValueError, match="day or the month first"):
        read(write("date,load\n01/02/2024,1\n02/01/2024,2"))


def test_times_that_cannot_be_read_get_a_note(write):
    found, notes = read(write("time,load\nmorning,2\nnoon,1\nnight,3"))
    assert found == [2, 1, 3] and "unchecked" in notes


def test_a_series_is_read_as_its_frame_is():
    series = pd.Series([3.0, 2, 1], pd.date_range("2025-01-01", periods=3, freq="h")[::-1])
    assert read(series)[0] == [1, 2, 3]


@pytest.mark.parametrize(("name", "size"), [("load (kWh)", 5e3), ("load_kwh", 5e3), ("kW", 5e3), ("DemandGW", 5e-3)])
def test_other_measures_are_converted(write, name, size):
    with pytest.warns(pexfast.ReadingNote, match="converted"):
        day = pexfast.load_dynamic_case(
            {"pmin": [0], "pmax": [99], "quadratic": [0], "linear": [1], "constant": [0]},
            write(f"hour,{name}\n1,{size}\n2,{2 * size}"),
        )
    assert day.demand.tolist() == [5, 10]


@pytest.mark.parametrize("name", ["load (%)", "load (p.u.)", "load (x1000 kW)"])
def test_other_measures_are_refused(write, name):
    with pytest.raises(ValueError, match="not in plain MW"):
        read(write(f"hour,{name}\n1,5\n2,6\n3,7"))
