"""An odd log gets a question, whose flag then reads it right. An ordinary one gets none."""

import re

import numpy as np
import pandas as pd
import pytest

from mtsmto_baselines.logs import read_orders
from shops import order_times, pasted

TIMES = order_times(rate=1, days=49).unique()
BUSY = order_times(rate=2, days=49).unique()  # for what needs several orders an hour
NUMBERS = np.arange(len(TIMES))
LOG = pd.DataFrame({"Order No": NUMBERS + 500, "Placed": TIMES})


def draw(values, count=NUMBERS.size, seed=0):
    return np.random.default_rng(seed).choice(values, count)


def offers(log, **options):
    """The flags that the log's question offers, in their order, each with its number of orders."""
    with pytest.raises(ValueError, match=r"First rows in doubt: row \d+ \[.*\]") as question:
        read_orders(log, **options)
    found = re.findall(r"(?:give|; or) (--[^;(]*) \(([\d,]+) orders\)", str(question.value))
    return {flags: int(count.replace(",", "")) for flags, count in found}


def answered(log, offer, **options):
    """The log as read with these flags, which its question must offer with the right number of orders."""
    promised, orders = offers(log, **options)[offer], read_orders(log, **options | pasted(offer))
    assert len(orders) == promised
    return orders


def has_times(orders, times=TIMES):
    return np.array_equal(orders.dates, times.to_numpy())


def totals(step, hours=(9, 17)):
    starts = pd.date_range(BUSY[0].normalize(), BUSY[-1], freq=step)
    starts = starts[(starts.hour >= hours[0]) & (starts.hour < hours[1]) & (starts.day_of_week < 5)]
    counts = BUSY.floor(step).value_counts()
    return starts, counts.reindex(starts, fill_value=0).to_numpy()


@pytest.mark.parametrize(
    ("step", "layout"),
    [
        ("30min", lambda starts, n: {"id": range(len(n)), "from": starts, "n": n}),
        ("15min", lambda starts, n: {"from": starts[n > 0], "n": n[n > 0]}),
        ("h", lambda starts, n: {"Date": starts.date, "Hour": starts.hour, "n": n, "Sales": 2.5 * n}),
        ("h", lambda starts, n: {"Day": starts.date, "Slot": [f"{h}:00-{h + 1}:00" for h in starts.hour], "n": n}),
        (
            "h",
            lambda starts, n: {
                "from": starts.repeat(2),
                "shop": ["A", "B"] * len(n),
                "n": np.ravel([n // 2, n - n // 2], "F"),
            },
        ),
        ("h", lambda starts, n: {"from": starts + pd.to_timedelta(draw(4, len(n)), "s"), "n": n}),
        ("h", lambda starts, n: {"Order ID": range(len(n)), "from": starts, "n": n}),
    ],
    ids=["with zeros", "without", "hours apart", "spans", "two shops", "a logger's delay", "ids"],
)
def test_totals_for_intervals(step, layout):
    starts, counts = totals(step)
    orders = answered(pd.DataFrame(layout(starts, counts)), "--count 'n'")
    assert (len(orders), orders.hours) == (counts.sum(), "Mon-Fri 09:00-17:00")
    assert orders.rate == pytest.approx(len(BUSY) / 280, rel=0.02)


def test_totals_for_each_shop_that_had_orders():
    log = (
        pd.DataFrame({"Hour": BUSY.floor("h"), "Shop": draw(list("ABCD"), len(BUSY))})
        .value_counts()
        .reset_index(name="Sold")
    )
    assert len(answered(log, "--count 'Sold'")) == len(BUSY)


def test_totals_for_days_need_hours():
    days, counts = totals("D", (0, 24))
    log = pd.DataFrame({"Date": days.date, "Sold": counts})
    assert answered(log, "--count 'Sold'", hours="9-17").rate == pytest.approx(len(BUSY) / 280, rel=0.02)
    with pytest.raises(ValueError, match="give --hours 9-17"):
        read_orders(log, count="Sold")
    with pytest.raises(ValueError, match="no whole number for --count"):
        read_orders(log.assign(Sold=counts / 4), count="Sold", hours="9-17")


@pytest.mark.parametrize("tick", ["s", "min", "5min", "15min", "h", "D"])
@pytest.mark.parametrize("rate", [0.3, 3, 90])
def test_rounded_orders_without_ids_get_no_question(tick, rate):
    times = order_times(rate=rate, days=3 + int(40 / rate)).floor(tick)
    columns = {"Item": list("abcdef"), "Quantity": 4, "Customer": len(times) // 3, "Status": ["paid", "paid", "open"]}
    log = pd.DataFrame(
        {"Sold": times} | {name: draw(values, len(times), len(name)) for name, values in columns.items()}
    )
    assert len(read_orders(log, hours="9-17" if tick == "D" else None)) == len(times)


@pytest.mark.parametrize("placeholder", ["NULL", "n/a", "-", "", "0", "WALK-IN"])
@pytest.mark.parametrize("lines", [1, 2])
def test_a_placeholder_is_no_id(placeholder, lines):
    log = LOG.assign(**{"Order No": np.where(NUMBERS % 5, NUMBERS + 1, placeholder)})
    assert has_times(read_orders(log.loc[NUMBERS.repeat(lines)]))


@pytest.mark.parametrize("tills", [NUMBERS % 2, draw([0, 1, 1, 2])])
@pytest.mark.parametrize("restarts", [TIMES.year, TIMES.date])
def test_tills_that_count_for_themselves(tills, restarts):
    log = LOG.assign(Kasse=tills, **{"Order No": LOG.groupby([tills, restarts]).cumcount()})
    assert has_times(answered(log, "--order-id 'Order No' --order-id 'Kasse'"))


def test_a_few_numbers_that_are_used_again():
    log = LOG.assign(**{"Order No": NUMBERS % (len(TIMES) - 20)})
    assert has_times(answered(log, "--order-id 'Order No' --order-id 'Placed'"))


def steps(case, step, names, minutes):
    waits = [pd.to_timedelta(number * minutes + draw(minutes) * bool(number), "min") for number in range(len(names))]
    parts = [
        pd.DataFrame({case: NUMBERS, step: name, "At": TIMES + wait}) for name, wait in zip(names, waits, strict=True)
    ]
    return pd.concat(parts).sort_values("At")


@pytest.mark.parametrize("minutes", [10, 2000])
def test_event_logs(minutes):
    names = ["new", "picked", "packed", "sent"]
    assert has_times(read_orders(steps("case:concept:name", "concept:name", names, minutes)))
    assert has_times(read_orders(steps("Order ID", "Status", names, minutes)[::-1]))
    assert has_times(answered(steps("Vorgang", "Schritt", names, minutes), "--order-id 'Vorgang'"))
    assert has_times(read_orders(steps("Vorgang", "Schritt", names, minutes), keep="Schritt=new"))
    assert has_times(answered(steps("Order", "Schritt", names, minutes), "--order-id 'Order'"))


def test_cases_whose_steps_follow_no_rule():
    assert has_times(
        answered(steps("Job", "Station", [draw(9), draw(9, seed=1), draw(9, seed=2)], 300), "--order-id 'Job'")
    )
    scans = pd.DataFrame(
        {"Basket": NUMBERS.repeat(2), "At": TIMES.repeat(2) + pd.to_timedelta([0, 3] * len(TIMES), "s")}
    )
    assert has_times(answered(scans, "--order-id 'Basket'"))


def test_customers_and_shifts_are_no_cases():
    log = pd.DataFrame({"Placed": BUSY, "Customer": draw(150, len(BUSY)), "Shift": np.arange(len(BUSY)) // 8})
    assert has_times(read_orders(log.assign(Returning=log["Customer"].duplicated())), BUSY)


def test_a_guest_who_orders_again_within_the_hour_is_one_order():
    assert has_times(read_orders(steps("Order ID", "Dish", ["soup", "fish", "cake"], 20)))


def test_lines_of_one_time_without_an_id():
    log = pd.DataFrame({"Placed": TIMES.repeat(draw([1, 1, 2, 3])), "Item": "tea"})
    assert has_times(answered(log, "--order-id 'Placed'"))
    assert len(read_orders(log, order_id="none")) == len(log)


def test_another_column_may_be_the_time():
    apart = {"Day": TIMES.date, "Time": TIMES.time}
    later = TIMES + pd.Timedelta(hours=30)
    assert has_times(answered(pd.DataFrame({**apart, "Abgeholt": later}), "--time 'Day' --time 'Time'"))
    assert has_times(read_orders(pd.DataFrame({**apart, "Stamp": TIMES})))
    assert has_times(read_orders(pd.DataFrame({**apart, "Dispatched": later, "Printed": later[-1]})))
    assert has_times(
        answered(pd.DataFrame({"Pickup": TIMES, "Dropoff": TIMES + pd.Timedelta(hours=1)}), "--time 'Pickup'")
    )
    with pytest.raises(ValueError, match=r"--time 'Order Date' --hours 9-17 .*; or --time 'Abgeholt'"):
        read_orders(pd.DataFrame({"Order Date": TIMES.date, "Abgeholt": later}))


def test_waiting_times_do_not_stand_in_for_times_that_cannot_be_read():
    log = pd.DataFrame({"Created": TIMES.strftime("%j/%Y %H%M%S"), "Wait time": draw(30)})
    with pytest.raises(ValueError, match="--time-format"):
        read_orders(log)
    assert has_times(read_orders(log, time_format="%j/%Y %H%M%S"))


@pytest.mark.parametrize(
    ("spans", "order"),
    [
        (((9, 17),), slice(None)),
        (((8, 12), (13, 17)), "shuffled"),
        (((11, 14), (17, 22)), slice(None, None, -1)),
        (((7, 22),), slice(None)),
    ],
)
def test_afternoons_without_pm(spans, order):
    times = order_times(rate=3, days=14, spans=spans).unique()
    texts = pd.Series(times.strftime("%Y-%m-%d %I:%M:%S"))
    texts = texts.sample(frac=1, random_state=0) if order == "shuffled" else texts[order]
    assert has_times(answered(texts, "--clock 12"), times)
    assert pd.DatetimeIndex(read_orders(texts, clock=24).dates).hour.max() <= 12


@pytest.mark.parametrize("span", [(6, 12), (4, 13), (2, 11), (7.5, 12.5)])
def test_a_shop_that_opens_only_in_the_morning(span):
    times = order_times(rate=3, days=14, spans=(span,)).unique()
    assert has_times(read_orders(times), times)


@pytest.mark.parametrize("arrange", [lambda times: times, sorted, lambda times: times[::-1]])
def test_days_and_months_that_changed_places(arrange):
    swapped = [time.replace(month=time.day, day=time.month) if time.day <= 12 else time for time in TIMES]
    assert has_times(answered(pd.Series(arrange(swapped)), "--swap-dates"))
    assert str(read_orders(pd.Series(swapped), swap_dates=False).dates[-1]).startswith("2024-12")


@pytest.mark.parametrize(
    ("start", "days"), [("2024-01-01", 12), ("2024-06-03", 9), ("2023-12-04", 40), ("2024-01-01", 400)]
)
def test_dates_that_are_right_get_no_question(start, days):
    times = order_times(rate=20 / days, days=days, start=start).unique()
    assert has_times(read_orders(pd.Series(times).sample(frac=1, random_state=0)), times)


def test_dates_that_stand_only_on_a_days_first_line():
    dates = pd.Series(TIMES.strftime("%Y-%m-%d"))
    log = pd.DataFrame({"Date": dates.mask(dates.duplicated(), ""), "Time": TIMES.time, "Order": NUMBERS})
    assert has_times(answered(log, "--fill-down"))


def test_an_orders_further_lines_may_lack_its_time_or_its_id():
    log = LOG.loc[NUMBERS.repeat(2)].astype(str).assign(Item="tea")
    further = log.index.duplicated()
    for column in ("Placed", "Order No"):
        assert has_times(read_orders(log.assign(**{column: log[column].mask(further, "")})))
    log.loc[further, ["Placed", "Order No"]] = ""
    assert has_times(answered(log, "--fill-down"))


@pytest.mark.parametrize("spoilt", ["", "soon", "1970-01-01 00:00:00", "0000-00-00 00:00:00"])
def test_over_2_percent_of_lost_lines(spoilt):
    def with_every(step):
        return LOG.assign(Placed=np.where(NUMBERS % step == 9, spoilt, TIMES.astype(str)))

    assert has_times(read_orders(with_every(60)), TIMES[NUMBERS % 60 != 9])
    assert has_times(answered(with_every(40), "--skip-bad-lines"), TIMES[NUMBERS % 40 != 9])
    assert has_times(read_orders(with_every(40), drop=f"Placed={spoilt}"), TIMES[NUMBERS % 40 != 9])


def baskets(**columns):
    """One to three lines for each order, and which lines are further ones."""
    log = pd.DataFrame({"Placed": TIMES.astype(str), **columns}).loc[NUMBERS.repeat(draw([1, 1, 2, 3]))].astype(str)
    return log.assign(Item=draw(["tea", "bun", "jam"], len(log))), log.index.duplicated()


def test_a_web_shop_numbers_its_orders_under_name():
    phones = [f"+49{number:09}" for number in draw(10**9)[NUMBERS - (NUMBERS % 4 == 1)]]  # a quarter order twice
    log, further = baskets(Name=[f"#{1001 + number}" for number in NUMBERS], Phone=phones, Id="5.1E+12", Receipt="")
    log.loc[further, ["Phone", "Id"]] = ""
    log.iloc[[3, 40, 90], log.columns.get_loc("Receipt")] = ["1-1", "1-2", "1-3"]
    orders = read_orders(log)
    assert has_times(orders)
    assert "share 'Name'" in " ".join(orders.notes)


@pytest.mark.parametrize("useless", ["7E+16", "NA", "7", draw(["Sale", "Gift"])])
def test_a_column_is_no_id_by_its_heading_alone(useless):
    log, _ = baskets(**{"Order Id": useless, "Order #": LOG.groupby(TIMES.date).cumcount()})
    assert has_times(read_orders(log))


def test_a_ruined_id_is_refused_even_if_it_is_named():
    log, _ = baskets(**{"Order Id": "7E+16", "Ticket": NUMBERS})
    assert offers(log, order_id="Order Id") == {"--order-id 'Ticket'": len(TIMES)}
    assert has_times(read_orders(log, order_id=["Order Id", "Ticket"]))
    assert has_times(answered(log.drop(columns="Ticket"), "--order-id 'Placed'"))


def test_two_ids_that_agree_get_no_question():
    log, _ = baskets(**{"Order #": LOG.groupby(TIMES.date).cumcount(), "Order Id": draw(10**15)})
    assert has_times(read_orders(log))


def test_the_likeliest_id_comes_first_and_can_be_pasted():
    log, _ = baskets(**{"Ticket": NUMBERS // 3, "Kid's, no\n1": NUMBERS, "Invoice": NUMBERS})
    assert list(offers(log).items()) == [("--order-id 'Invoice'", len(TIMES)), ("--order-id 'Ticket'", len(TIMES) // 3)]
    log = log.drop(columns=["Ticket", "Invoice"]).assign(Batch=[f"x{1 + 7 * n % 991}" for n in log.index])
    log = log.assign(Batch=log["Batch"].mask(log.index % 9 == 0, ""), Placed=TIMES[log.index // 2].astype(str))
    assert len(read_orders(log, **pasted(next(iter(offers(log)))))) == len(TIMES)


def test_an_id_without_a_known_heading_may_stand_on_first_lines_only():
    log, further = baskets(Ref=[f"{number:x}" for number in draw(2**40)])
    assert has_times(read_orders(log.assign(Ref=log["Ref"].mask(further, ""))))


def test_a_reference_on_first_lines_beats_the_address():
    log, further = baskets(
        Reference=[f"OUT/{n:05}" for n in NUMBERS], To=[f"{n // 2 * 97 % 301} Mill Lane" for n in NUMBERS]
    )
    log = log.assign(Placed=TIMES[log.index // 2 * 2].astype(str))
    log.loc[further, ["Placed", "Reference", "To"]] = ""
    assert offers(log) == {"--fill-down": len(TIMES)}


@pytest.mark.parametrize(
    "column",
    [
        {"Gespräch": [f"00:{minute:02}:10" for minute in draw(50)]},
        {"AHT": [f"{minute:02}:10" for minute in draw(9)]},
        {"Talk time": [f"{minute:02}:10" for minute in draw(20)]},
        {"Returned": np.where(NUMBERS % 40, "", TIMES.astype(str)), "Noted": TIMES},
    ],
)
def test_durations_and_rare_events_are_no_times(column):
    assert has_times(read_orders(pd.DataFrame({**column, "Date": TIMES.date, "Time": TIMES.time})))


def test_an_answer_that_leads_to_another_question_comes_with_its_answer():
    log, _ = baskets(Entered=TIMES - pd.Timedelta(minutes=5))
    assert list(offers(log))[:2] == ["--time 'Placed' --order-id 'Placed'", "--time 'Placed' --order-id none"]


def test_if_no_answer_works_the_message_says_why():
    with pytest.raises(ValueError, match=r"settles it\. With --date-order dmy, the log is too short"):
        read_orders(TIMES[:30].strftime("%d/%m/%Y %H:%M"))


def test_totals_with_lines_between_the_steps():
    starts, _ = totals("5min")
    log = pd.DataFrame({"stamp": starts[:600].repeat(3), "unit": [0, 1, 2] * 600, "made": draw(7, 1800)})
    log = log.sample(frac=0.7, random_state=0)
    between = log[:190].assign(stamp=lambda part: part["stamp"] + pd.to_timedelta(1 + draw(298, 190), "s"))
    log = pd.concat([log, between]).sort_values("stamp")
    assert next(iter(offers(log).items())) == ("--count 'made'", log["made"].sum())


@pytest.mark.parametrize(("zone", "timezone"), [(" +02:00", None), ("Z", "UTC"), (" CET", "Europe/Kyiv")])
def test_afternoons_without_pm_before_an_offset(zone, timezone):
    times = order_times(rate=3, days=14).unique()
    orders = answered(times.strftime(f"%Y-%m-%dT%I:%M:%S{zone}"), "--clock 12", timezone=timezone)
    assert has_times(orders, times + pd.Timedelta(hours=1 if zone == " CET" else 0))


def test_a_placeholder_of_1970_hides_no_clock_of_12_hours():
    assert has_times(answered([*TIMES.strftime("%Y-%m-%dT%I:%M:%SZ"), "1970-01-01T00:00:00Z"], "--clock 12"))


def test_a_clock_of_12_hours_in_a_plant_that_never_closes():
    times = pd.Series(order_times(rate=1, days=28, spans=((0, 24),), weekdays=7)).sample(frac=1, random_state=0)
    orders = answered(times.dt.strftime("%Y-%m-%d %I:%M:%S"), "--clock 12 --hours always")
    assert orders.rate == pytest.approx(len(times) / 28 / 24, rel=0.02)


def test_unix_times_are_on_no_clock_of_12_hours():
    times = order_times(rate=2, days=14, spans=((1, 13),)).unique()
    assert has_times(read_orders((times - pd.Timestamp(0)) // pd.Timedelta(seconds=1)), times)


def flags_in(warning):
    return pasted(re.search(r"--.*'", warning)[0])


@pytest.mark.parametrize(
    ("heading", "sound", "void", "first_line_only"),
    [
        ("Dish", "soup", "soup (Voided)", False),
        ("Financial Status", "paid", "refunded", True),
        ("Status", "wc-completed", "wc-cancelled", False),
        ("Cancelled at", "", "2024-05-01 10:00:00 -0700", True),
        ("Void?", "False", "True", False),
        ("Net Sales", "$4.50", "-$4.50", False),
        ("Qty", "2", "-1", False),
    ],
)
def test_void_orders_get_a_warning_whose_flag_drops_them(heading, sound, void, first_line_only):
    log, further = baskets(**{"Order": NUMBERS, heading: np.where(NUMBERS % 10 == 3, void, sound)})
    log.loc[further & first_line_only, heading] = ""
    (warning,) = read_orders(log).warnings
    assert warning.startswith(f"{(NUMBERS % 10 == 3).sum()} of the {len(TIMES)} orders look voided")
    orders = read_orders(log, **flags_in(warning))
    assert has_times(orders, TIMES[NUMBERS % 10 != 3])
    assert not orders.warnings


def test_credit_notes_at_the_end_of_a_log_that_is_sorted_by_id(monkeypatch):
    monkeypatch.setattr("mtsmto_baselines.logs.reading.headings._TOP_ROWS", 100)
    log = pd.DataFrame({"Invoice": [f"{'C' if n % 10 == 3 else ''}{1000 + n}" for n in NUMBERS], "Placed": TIMES})
    (warning,) = read_orders(log.sort_values("Invoice")).warnings
    assert warning.startswith(f"{(NUMBERS % 10 == 3).sum()} of the {len(TIMES)} orders look voided")
    assert has_times(read_orders(log, **flags_in(warning)), TIMES[NUMBERS % 10 != 3])


@pytest.mark.parametrize("heading", ["Member_number", "Nr"])
def test_a_customers_lines_of_one_date_get_a_warning(heading):
    log, _ = baskets(**{heading: draw(150)})
    log = log.assign(Placed=log["Placed"].str[:10]).sample(frac=1, random_state=0)
    (warning,) = read_orders(log, hours="9-17").warnings
    visits = len(log.drop_duplicates(["Placed", heading]))
    assert f"about {visits} orders" in warning
    assert len(read_orders(log, hours="9-17", **flags_in(warning))) == visits


def test_sound_logs_get_no_warning():
    words = ["Noise cancelling set", "Void shirt", "non-refundable", "partially_refunded", "Return flight"]
    log, further = baskets(
        Order=[f"{number:x}" for number in draw(2**24)], Note=draw(words), Topic=draw(["Refund", "Bill", "Help"])
    )
    assert not read_orders(log.assign(Price=np.where(further, -1, 5))).warnings  # a discount is a line of a sale
    single = pd.DataFrame({"Date": TIMES.date, "Customer": draw(150), "Clerk": TIMES.day % 7})
    assert not read_orders(single, hours="9-17").warnings
