"""Logs as they come give the same orders, or a message that names the cause."""

import csv
import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

from mtsmto_baselines.logs import fit_machine, read_orders
from shops import order_times

TIMES = order_times(rate=1.5, days=28, start="2024-03-18").unique()  # across the change to summer time
LONDON = TIMES.tz_localize("Europe/London")
PLAIN = pd.DataFrame({"Order No": np.arange(len(TIMES)) + 500, "Placed": TIMES, "Item": "bröd"})
SERIALS = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
EPOCH = (LONDON - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)


def has_the_times(orders):
    return np.array_equal(orders.dates, TIMES.to_numpy())


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M:%S.000",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%m/%d/%y %I:%M:%S %p",
        "%y/%m/%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%A, %B %d, %Y at %I:%M:%S\u202f%p",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%Y-%m-%d-%H.%M.%S.000000",
        "[%d/%b/%Y:%H:%M:%S +0000]",
        "%d%b%Y:%H:%M:%S",
        "%a, %d %b, %Y, %I:%M:%S %p IST",
    ],
)
def test_spellings_of_times(saved, spelling):
    assert has_the_times(read_orders(saved(PLAIN.assign(Placed=TIMES.strftime(spelling)))))


@pytest.mark.parametrize(
    ("column", "timezone"),
    [
        (SERIALS, None),
        (LONDON, None),
        (LONDON.strftime("%d %b %Y %H:%M:%S %Z"), None),
        (LONDON.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"), "Europe/London"),
        (LONDON.tz_convert("Asia/Kolkata"), "Europe/London"),
        (EPOCH, "Europe/London"),
        (EPOCH * 1000, "Europe/London"),
        (TIMES, "Europe/London"),
        (TIMES.strftime("%Y-%m-%d %H:%M:%S CST"), "Asia/Shanghai"),
        (TIMES.strftime("%Y-%m-%d %H:%M:%S IST"), "Asia/Kolkata"),
    ],
)
def test_numbers_and_zones(saved, column, timezone):
    assert has_the_times(read_orders(saved(PLAIN.assign(Placed=column)), timezone=timezone))


@pytest.mark.parametrize("pattern", ["%H:%M:%S/%d%m%Y", "%y%j%H%M%S", "%Y %m %d %H %M %S", "%d%m%y %H%M%S"])
def test_a_pattern_reads_any_spelling(saved, pattern):
    parts = {f"part {number}": TIMES.strftime(part) for number, part in enumerate(pattern.split())}
    file = saved(PLAIN.drop(columns="Placed").assign(**parts))
    assert has_the_times(read_orders(file, time=list(parts), time_format=pattern))
    with pytest.raises(ValueError, match="'%Y!' does not read 'part 0'"):
        read_orders(file, time=list(parts), time_format="%Y!")


def test_a_frame_whose_times_are_its_index():
    assert has_the_times(read_orders(PLAIN.set_index("Placed")))
    assert has_the_times(read_orders(PLAIN.set_index("Placed", drop=False)))


def test_the_hour_that_summer_time_skips_is_not_open_time():
    times = pd.date_range("2024-03-30", "2024-04-01", freq="10min", tz="Europe/Berlin")
    assert np.diff(read_orders(times).times) == pytest.approx(1 / 6)
    assert np.diff(read_orders(times.tz_localize(None), timezone="Europe/Berlin").times) == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("dates", "clocks"),
    [
        (TIMES.strftime("%m/%d/%Y"), TIMES.strftime("%I:%M:%S %p")),
        (TIMES.strftime("%Y-%m-%d 00:00:00"), TIMES.strftime("1899-12-30 %H:%M:%S")),
        (SERIALS.astype(int), SERIALS % 1),
        (TIMES.strftime("%Y%m%d"), TIMES.strftime("%H%M%S")),
        (TIMES.strftime("%d.%m.%Y"), TIMES.strftime("%H%M%S").astype(int)),
    ],
)
def test_dates_and_times_apart(saved, dates, clocks):
    log = pd.DataFrame({"Time": clocks, "Date": dates, "Shipped": TIMES + pd.Timedelta(days=2)})
    assert has_the_times(read_orders(saved(log)))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.to_csv(index=False, sep=";").encode("cp1252"),
        PLAIN.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
        gzip.compress(PLAIN.to_csv().encode("utf-8-sig")),
        "Orders of the shop\nExported,2024-05-01\n\n" + PLAIN.to_csv(index=False) + ",,\nTotal,,9\n",
        PLAIN.to_csv(index=False, header=False),
        PLAIN[["Placed"]].to_csv(index=False, header=False),
        PLAIN[:50].to_csv(index=False) + PLAIN[50:].to_csv(index=False),
        PLAIN.sample(frac=1, random_state=0),
        PLAIN.assign(Item="bun\0\0").to_csv(index=False, quoting=csv.QUOTE_NONE, escapechar="\\"),
        "".join(
            f'"{line}"\n' for line in PLAIN.assign(Item="a, b").to_csv(index=False).replace('"', '""').splitlines()
        ),
        PLAIN.loc[PLAIN.index.repeat(2)].reset_index(drop=True).to_csv(index_label=False),
    ],
    ids=[
        "code page",
        "utf-16",
        "gzip",
        "title",
        "no headings",
        "one column",
        "two exports",
        "unsorted",
        "padded",
        "rows in quotes",
        "R",
    ],
)
def test_layouts(saved, content):
    assert has_the_times(read_orders(saved(content)))


def test_a_workbook_and_its_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"note": ["read me"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame({"Date": TIMES.date, "Time": TIMES.time}).to_excel(book, sheet_name="A", startrow=2, startcol=1)
    assert has_the_times(read_orders(tmp_path / "log.xlsx"))
    with pd.ExcelWriter(tmp_path / "log.xlsx", mode="a") as book:
        PLAIN.to_excel(book, sheet_name="B", index=False)
    with pytest.raises(ValueError, match=r"several sheets may hold the log \('A', 'B'\): give --sheet 'A'"):
        read_orders(tmp_path / "log.xlsx")
    assert has_the_times(read_orders(tmp_path / "log.xlsx", sheet="B"))


@pytest.mark.parametrize("heading", ["InvoiceNo", "ticket_number", "Vorgang"])
def test_the_lines_of_an_order_count_once(heading):
    lines = pd.concat([PLAIN, PLAIN[::2]]).sort_index().rename(columns={"Order No": heading})
    lines["order_line_id"] = range(len(lines))
    assert has_the_times(read_orders(lines))
    assert len(read_orders(lines, order_id="none")) == len(lines)


def test_ids_that_come_back():
    daily = PLAIN.assign(**{"Order No": PLAIN.groupby(TIMES.date).cumcount()})
    assert has_the_times(read_orders(pd.concat([daily, daily])))
    reused = PLAIN.assign(**{"Order No": PLAIN.index % 100})
    with pytest.raises(ValueError, match="hours or days apart"):
        read_orders(reused)
    assert len(read_orders(reused, order_id="Order No")) == 100
    assert has_the_times(read_orders(reused, order_id=["Order No", "Placed"]))


def test_a_column_of_products_is_not_taken_for_daily_numbers():
    log = pd.DataFrame({"Placed": TIMES, "Order": np.random.default_rng(0).choice(["tea", "latte", "bun"], len(TIMES))})
    assert len(read_orders(log)) == len(TIMES)


def test_am_and_pm_in_a_column_of_their_own():
    log = pd.DataFrame({"Placed": TIMES.strftime("%Y-%m-%d %I:%M:%S"), "Shift": TIMES.strftime("%p")})
    with pytest.raises(ValueError, match="AM and PM stand in 'Shift'"):
        read_orders(log)
    assert has_the_times(read_orders(log, time=["Placed", "Shift"]))
    assert has_the_times(read_orders(log.assign(Placed=TIMES)))


def test_a_possessive_in_a_heading_is_no_unit():
    with pytest.raises(ValueError, match="has no unit"):
        fit_machine(pd.DataFrame({"Operator's duration": [3, 5] * 10}))


def test_filters_and_their_account(saved):
    others = [("C1", TIMES[0], "bröd"), ("7", TIMES[0], "gift card"), ("8", "", "bröd"), ("9", "soon", "bröd")]
    file = saved(pd.concat([PLAIN, pd.DataFrame(others, columns=PLAIN.columns)]))
    assert r"--drop 'Order No~^[A-Za-z]+\d'" in " ".join(read_orders(file).notes)
    orders = read_orders(file, keep=["item=BR*", "Item=cake"], drop=["order_no~^[A-Z]", "Item=tea"])
    assert has_the_times(orders)
    assert orders.lines == len(PLAIN) + 4
    assert orders.dropped == {
        "is not item=BR* or Item=cake": 1,
        "is order_no~^[A-Z]": 1,
        "is Item=tea": 0,
        "has no time": 1,
        f"has a time that cannot be read, first in row {len(PLAIN) + 5}": 1,
    }


def test_plain_numbers_count_open_time():
    for log in (
        np.arange(0, 30, 0.5),
        pd.DataFrame(np.arange(0, 30, 0.5)),
        pd.DataFrame({"minutes": range(0, 1800, 30)}),
    ):
        orders = read_orders(log)
        assert (len(orders), orders.rate, orders.dates) == (60, pytest.approx(2), None)


@pytest.mark.parametrize(
    ("heading", "unit", "tick"), [("day", "hour", 1), ("minute", "minute", 15), ("hour", "hour", 0.1)]
)
def test_rounded_plain_numbers_are_spread_over_their_whole_tick(heading, unit, tick):
    orders = read_orders(pd.DataFrame({heading: tick * np.arange(40).repeat(30)}), unit=unit)
    gaps = np.diff(orders.times)
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.15)


def test_day_and_month_are_asked_for():
    times = order_times(days=8)
    with pytest.raises(
        ValueError, match=r"'04/03/2024' may be day first or month first.*--date-order dmy .*--date-order mdy"
    ):
        read_orders(times.strftime("%d/%m/%Y %H:%M"))
    assert str(read_orders(times.strftime("%d/%m/%Y %H:%M"), date_order="dmy").dates[-1]).startswith("2024-03-11")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (PLAIN[:20], {}, "too short: it has 20 orders"),
        (PLAIN[:0], {}, "too short"),
        ("", {}, "too short"),
        (PLAIN.assign(Placed=TIMES[0]), {}, "all .* orders have the same time"),
        (PLAIN.assign(Placed=TIMES.strftime("%M:%S.0")), {}, "a spreadsheet has cut the times in 'Placed'"),
        (PLAIN.assign(Placed="1.71E+09"), {}, "a spreadsheet has cut the times"),
        (PLAIN.assign(**{"Order No": "5.36E+11"}), {}, "a spreadsheet has cut the ids"),
        (PLAIN.assign(Placed=TIMES.time), {}, "times of day, but no dates"),
        (PLAIN.assign(Placed=TIMES.date), {}, "dates but no times of day"),
        (PLAIN.drop(columns="Placed"), {}, "no column of dates and times"),
        (PLAIN.assign(Entered=TIMES + pd.Timedelta(hours=1)), {}, "give --time 'Placed' .*; or --time 'Entered'"),
        (PLAIN.assign(Invoice=PLAIN.index // 2), {}, "give --order-id 'Order No' .*; or --order-id 'Invoice'"),
        (PLAIN.assign(Placed=[*TIMES[:-30], *["later"] * 30]), {}, "30 of .* cannot be read.*--time-format.*later"),
        (
            PLAIN.assign(Placed=[*TIMES[:-1].strftime("%d/%m/%Y %H:%M"), "03/29/2024 10:00"]),
            {},
            "most dates are day first, but '03/29/2024' is month first",
        ),
        (PLAIN, {"time": "Place"}, "unknown column 'Place'"),
        (PLAIN, {"keep": "Item=tea"}, "no line is left.*'bröd'"),
        (PLAIN, {"drop": "Item~("}, "no valid regular expression"),
        (PLAIN, {"hours": "9-5"}, "afternoon or at night"),
        (PLAIN, {"hours": "mornings"}, "--hours must be like"),
        (PLAIN, {"hours": "18-23"}, "came outside the hours"),
        (PLAIN, {"timezone": "London"}, "--timezone must be"),
        (gzip.compress(PLAIN.to_csv().encode())[:-40], {}, "cut short or damaged"),
        (b"PK\x03\x04 and no more", {}, "cut short or damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(saved, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_orders(saved(content), **options)


MINUTES = np.tile([30, 45, 90, 75], 5)
STARTS = pd.date_range("2024-03-20 20:30", periods=len(MINUTES), freq="3h")
ENDS = STARTS + pd.to_timedelta(MINUTES, unit="min")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Started": STARTS, "Completed": ENDS}, {}),
        ({"a": STARTS, "b": ENDS}, {"times": "a,b"}),
        ({"Date": STARTS.date, "Start": STARTS.strftime("%H:%M"), "End": ENDS.strftime("%H:%M")}, {}),
        ({"Start date": STARTS.date, "Start time": STARTS.time, "End date": ENDS.date, "End time": ENDS.time}, {}),
        ({"job": range(20), "Duration (min)": MINUTES}, {}),
        (
            {"job": range(20), "duration": [f"{minutes / 60}".replace(".", ",") for minutes in MINUTES]},
            {"duration_unit": "h"},
        ),
        ({"duration": [f"{minutes // 60}:{minutes % 60}:00" for minutes in MINUTES]}, {}),
        ({"duration": [f"{minutes // 60}:{minutes % 60}" for minutes in MINUTES]}, {"duration_unit": "hours"}),
        ({"duration": [f"{minutes} mins" for minutes in MINUTES]}, {}),
        ({"start": STARTS.strftime("%j%y%H%M"), "end": ENDS.strftime("%j%y%H%M")}, {"time_format": "%j%y%H%M"}),
        ({"start": "12:15", "end": ["12:45", "1:00", "1:45", "1:30"] * 5}, {"clock": 12}),
    ],
)
def test_the_times_of_jobs(saved, columns, options):
    machine = fit_machine(saved(pd.DataFrame(columns).to_csv(sep=";", index=False)), **options)
    assert machine.hours == pytest.approx(MINUTES / 60)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"duration": MINUTES}, "has no unit"),
        ({"duration": ["1:30"] * 20}, "may be in hours or in minutes"),
        ({"start": ["9:00", "12:30"] * 10, "end": ["10:00", "1:30"] * 10}, "--clock 12"),
        ({"minutes": MINUTES - 30}, "5 of 20 lines would be lost .5: the line takes no time"),
        *(({"duration": [text] * 20}, "cannot be read") for text in ("30 min 1 h", "P1M", "1h 2h", "2-3 h", "1:75:00")),
        ({"a": STARTS, "b": ENDS}, "cannot tell which"),
        ({"start": STARTS[:5], "end": ENDS[:5]}, "too short: it has 5 jobs"),
        ({"start": STARTS.strftime("%M:%S.0"), "end": ENDS.strftime("%M:%S.0")}, "a spreadsheet has cut the times"),
    ],
)
def test_refusals_of_jobs(columns, cause):
    with pytest.raises(ValueError, match=cause):
        fit_machine(pd.DataFrame(columns))


def test_the_grammar_of_durations():
    spellings = {
        26.5: ["1 day, 2:30:00", "1 days 02:30:00", "1 02:30:00", "1.02:30:00", "26:30:00", "P1DT2H30M", "1d 2h 30m"],
        1.5: ["1 hour, 30 minutes", "1 hr and 30 mins", "1h30", "1.5 h", "PT1.5H", "5,400 sec", "90 Min."],
    }
    for hours, texts in spellings.items():
        assert fit_machine(pd.DataFrame({"duration": texts * 2})).hours.tolist() == [hours] * 14


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_a_workbooks_calendar(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "duration"])
    for row, time in enumerate(TIMES[:60], start=2):
        book.active.append([to_excel(time.to_pydatetime(), epoch), (2, 26, 50)[row % 3] / 24])
        book.active.cell(row, 2).number_format = "h:mm:ss"
    book.save(tmp_path / "log.xlsx")
    assert fit_machine(tmp_path / "log.xlsx").mean_hours == pytest.approx(26)
    assert read_orders(tmp_path / "log.xlsx").dates[0] == TIMES[0]


def test_an_event_logs_milestones_are_no_lost_jobs():
    jobs = pd.DataFrame({"activity": ["Start", "Milling", "End"] * 12, "hours": [0, 2, 0] * 12})
    assert fit_machine(jobs).ledger == {"is a title or the headings": 1, "takes no time": 24, "is a job": 12}


def test_a_job_pauses_in_closed_hours_and_empty_ones_are_dropped():
    starts = pd.bdate_range("2024-03-04 16:00", periods=13, normalize=False)
    jobs = pd.DataFrame({"start": starts[:-1], "end": [*(starts[1:-1] - pd.Timedelta(hours=6)), starts[-2]]})
    machine = fit_machine(jobs, hours="Mon-Fri 9-17")
    assert (machine.mean_hours, machine.dropped) == (2, {"takes no time": 1})
    assert "11 jobs run past midnight" in " ".join(fit_machine(jobs).notes)


@pytest.mark.slow
def test_importing_loads_no_pandas():
    subprocess.run(
        [sys.executable, "-c", "import sys, mtsmto_baselines.logs; assert 'pandas' not in sys.modules"], check=True
    )
