"""Closed hours are not quiet demand, and quiet demand is not closed hours."""

import numpy as np
import pandas as pd
import pytest

from mtsmto_baselines.logs import fit_demand, parse_hours, read_orders, simulate_orders
from mtsmto_baselines.logs.reading.timetable import describe_hours
from mtsmto_env import make_instance
from shops import TIMETABLES, order_times, random_shop


@pytest.mark.parametrize(
    ("shop", "hours", "open_time"),
    [
        ({}, "Mon-Fri 09:00-17:00", 30 * 8),
        ({"spans": ((7, 13), (15, 19)), "weekdays": 6}, "Mon-Sat 07:00-13:00,15:00-19:00", 36 * 10),
        ({"spans": ((18, 26),), "weekdays": 7}, "Mon-Sun 18:00-02:00", 42 * 8),
        ({"rate": 2, "spans": ((0, 24),), "weekdays": 7}, "always", 42 * 24),
        ({"rate": 2, "spans": ((0, 24),)}, "Mon-Fri 00:00-24:00", 30 * 24),
        ({"days": 2, "rate": 30}, "Mon-Tue 09:00-17:00", 16),
    ],
)
def test_hours_are_found_or_told(shop, hours, open_time):
    times = order_times(**shop)
    found, told = read_orders(times), read_orders(times, hours=hours)
    assert found.hours == told.hours == hours
    assert found.open_time == pytest.approx(open_time, rel=0.01)
    assert told.open_time == pytest.approx(open_time, rel=0.01)


@pytest.mark.parametrize("rate", [0.1, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_orders_a_day(rate, seed):
    assert read_orders(order_times(rate=rate, days=364, seed=seed)).open_time == pytest.approx(260 * 8, rel=0.06)


def test_a_quiet_monday_in_a_short_log_is_no_lunch_break():
    assert read_orders(order_times(rate=1.2, days=21)).hours.count(",") == 0


@pytest.mark.parametrize("hours", [None, "Mon-Fri 9-17"])
def test_holidays_and_a_stray_order(hours):
    times = order_times()
    times = times[~times.normalize().isin(pd.to_datetime(["2024-03-29", "2024-04-01"]))]
    orders = read_orders(times.append(pd.DatetimeIndex(["2024-03-13 03:00"])), hours=hours)
    assert len(orders) == len(times) + 1
    assert orders.open_time == pytest.approx(28 * 8, rel=0.01)
    assert "closed: 2 (2024-03-29, 2024-04-01)" in " ".join(orders.notes)


def test_hours_that_move_with_summer_time():
    times = order_times(days=84, start="2024-02-19").tz_localize("Europe/Berlin").tz_convert("UTC")
    assert read_orders(times).open_time == pytest.approx(60 * 8, rel=0.015)


def test_quiet_nights_are_open():
    times = order_times(rate=1, spans=((0, 24),), weekdays=7).append(order_times(rate=4, weekdays=7, seed=1))
    assert read_orders(times).open_time == pytest.approx(42 * 24, rel=0.01)


@pytest.mark.parametrize(("rate", "duration"), [(0.4, 50), (8, 2.5), (8, 50)])
def test_lulls_in_demand_are_open(rate, duration):
    plant = make_instance(order_rate=rate, demand_levels=(0.25, 1.75), demand_durations=(duration, duration))
    hours = simulate_orders(plant, 3000 / rate, seed=0)
    orders = read_orders(pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h"))
    assert orders.open_time == pytest.approx(np.ptp(hours), rel=0.002)


@pytest.mark.parametrize("tick", ["min", "h", "D"])
def test_rounded_times_are_no_bursts(tick):
    orders = read_orders(order_times(rate=20, days=21).floor(tick), hours="9-17")
    assert orders.open_time == pytest.approx(15 * 8, rel=0.01)
    assert fit_demand(orders).levels == (1,)


def test_units():
    times = order_times()
    rates = [read_orders(times, unit=unit).rate for unit in ("minutes", "hour", "day")]
    assert rates == pytest.approx(len(times) / 30 / np.array([480, 8, 1]), rel=0.01)


def test_hours_as_people_write_them():
    week = parse_hours("monday to Friday 8am-12pm, 13-17.30; Sat,Sun: 22:00-2:00")
    assert describe_hours(week) == "Mon-Fri 08:00-12:00,13:00-17:30; Sat-Sun 22:00-02:00"
    assert week.sum() == 60 * (5 * 8.5 + 2 * 4)


def test_the_rate_is_within_5_percent_in_nine_of_ten_shops():
    shops = [random_shop(seed) for seed in range(18)]
    logs = [read_orders(times) for _, times, _ in shops]
    assert sum(abs(hours / log.open_time - 1) < 0.05 for (*_, hours), log in zip(shops, logs, strict=True)) >= 17
    plain = [describe_hours(parse_hours(TIMETABLES[kind])) for kind, *_ in shops]
    assert sum(log.hours == hours for log, hours in zip(logs, plain, strict=True)) >= 15


def test_a_closed_day_with_a_stray_order_is_not_said_to_have_none():
    times = order_times(rate=12, days=21)
    orders = read_orders(times[times.normalize() != "2024-03-13"].append(pd.DatetimeIndex(["2024-03-13 10:00"])))
    assert orders.open_time == pytest.approx(14 * 8, rel=0.01)
    assert [note for note in orders.notes if "Days" in note] == [
        "Days with next to no orders are taken as closed: 1 (2024-03-13)."
    ]


def test_one_open_sunday_and_one_half_day():
    times = order_times(days=210).append(order_times(rate=12, days=1, start="2024-03-10", seed=1))
    orders = read_orders(times[(times.normalize() != "2024-03-20") | (times.hour < 12)])
    assert (orders.hours, orders.open_time) == ("Mon-Fri 09:00-17:00", pytest.approx(151 * 8 - 5, abs=1.5))


@pytest.mark.parametrize("hours", [None, "8-16"])
@pytest.mark.parametrize(
    ("clump", "hours_apart"),
    [(lambda random: random.geometric(0.22), 8), (lambda random: random.integers(6, 13), 8), (lambda random: 30, 0.1)],
    ids=["any size", "never small", "at one time"],
)
def test_days_between_clumps_of_orders_are_open(clump, hours_apart, hours):
    random, days = np.random.default_rng(0), [day for day in range(364) if day % 7 < 5]
    times = [
        24 * day + random.uniform(8, 16 - hours_apart) + random.uniform(0, hours_apart, clump(random))
        for day in days
        if random.random() < 0.6
    ]
    orders = read_orders(pd.Timestamp("2024-01-01") + pd.to_timedelta(np.concatenate(times), unit="h"), hours=hours)
    assert orders.open_time == pytest.approx(8 * len(days), rel=0.07)


def test_a_busy_stall_that_opens_on_some_days_only():
    times = order_times(rate=10, days=84)
    times = times[np.random.default_rng(0).random(400)[times.day_of_year] < 0.6]
    assert read_orders(times).open_time == pytest.approx(8 * times.normalize().nunique(), rel=0.02)


def test_lines_that_a_filter_drops_show_work_unless_it_chooses_days():
    times = order_times(days=84)
    times = times[times.normalize() != "2024-03-29"]
    in_break = (times >= "2024-04-08") & (times < "2024-04-20")
    is_pump = ~in_break & (np.arange(len(times)) % 2 == 0)
    log = pd.DataFrame({"Placed": times, "Item": np.where(is_pump, "pump", "hose"), "Month": times.month})
    assert read_orders(log, keep="Item=pump").open_time == pytest.approx(59 * 8, rel=0.01)
    for april in ("Month=4", "Placed=2024-04*"):
        assert read_orders(log, keep="Item=pump", drop=april).open_time == pytest.approx(37 * 8, rel=0.01)


@pytest.mark.parametrize(("spans", "hours"), [(((9, 17),), "09:00-17:00"), (((18, 26),), "18:00-02:00")])
def test_a_weekday_with_only_other_work_is_open_unless_that_is_another_shops(spans, hours):
    times = order_times(rate=3, days=26, spans=spans)
    weekdays = (times - pd.Timedelta(hours=3)).day_of_week
    log = pd.DataFrame({"Placed": times, "Item": np.where(weekdays % 2, "hose", "pump")})
    orders = read_orders(log, keep="Item=pump")
    assert (orders.hours, orders.open_time) == (f"Mon-Fri {hours}", pytest.approx(20 * 8, rel=0.02))
    alone = read_orders(log.rename(columns={"Item": "Shop"}), keep="Shop=pump")
    assert alone.open_time == pytest.approx(12 * 8, rel=0.02)


def test_dropped_totals_show_work_unless_they_are_0():
    days = pd.date_range("2024-03-04", periods=26)
    is_open = (days.day_of_week < 5) & (days != "2024-03-20")
    sold = {"pump": 100 * (is_open & (days != "2024-03-12")), "hose": 5 * is_open}
    log = pd.DataFrame(sold, index=days.rename("Date")).melt(var_name="Item", value_name="n", ignore_index=False)
    assert read_orders(log, count="n", keep="Item=pump", hours="9-17").open_time == pytest.approx(19 * 8, rel=0.01)
