"""Every line of a file is accounted for, in each format and within the limits."""

import gzip
import json
import logging

import openpyxl
import pandas as pd
import pytest

from mtsmto_baselines.logs import fit_machine, read_orders
from mtsmto_baselines.logs.reading import sources, tables
from shops import order_times

TIMES = order_times(rate=1, days=28).unique()
LOG = pd.DataFrame({"order": range(len(TIMES)), "time": TIMES.astype(str), "item": "pump"})


def with_items(items, delimiter=","):
    rows = [LOG.columns, *([str(number), time, items.get(number, "pump")] for number, time in enumerate(LOG["time"]))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in [list(frame.columns), *frame.to_numpy().tolist()]:
            sheet.append(row)
        sheet.sheet_state = "hidden" if title == "old" else "visible"
    book.save(path)
    return path


def test_the_ledger_has_every_physical_line(saved):
    text = "Sales\n\n" + with_items({3: '"two\nlines"', 4: "gift"})
    text += f"# checked\norder,time,item\n0,{TIMES[0]},hose\n900,,pump\n,,\nTotal,all,"
    orders = read_orders(saved(text), drop="item=gift")
    assert orders.ledger == {
        "is a title or the headings": 2,
        "is empty": 2,
        "continues a cell in quotes": 1,
        "is a comment": 1,
        "repeats the headings": 1,
        "is item=gift": 1,
        "has no time": 1,
        f"has a time that cannot be read, first in row {len(LOG) + 9}": 1,
        "begins an order": len(LOG) - 1,
        "is a further line of an order": 1,
    }
    assert sum(orders.ledger.values()) == len(text.splitlines())


@pytest.mark.parametrize("delimiter", ",\t;")
@pytest.mark.parametrize(
    "items",
    [
        {20: '"Deluxe pump', 90: '"Deluxe pump'},
        {20: '"Deluxe pump', 21: 'hose 3"'},
        {140: '"never closed'},
        dict.fromkeys(range(0, 150, 5), '"Pipe 12\\""'),
        dict.fromkeys(range(0, 150, 5), '"Pipe 12""'),
        dict.fromkeys(range(0, 150, 2), '"Ring at 9:30,\n2 Mill Lane, 4th floor\n\nThanks"'),
    ],
)
def test_quotes_swallow_no_order(saved, items, delimiter):
    assert len(read_orders(saved(with_items(items, delimiter)))) == len(LOG)


def test_long_rows(saved):
    assert len(read_orders(saved(with_items(dict.fromkeys(range(50), "pump, large"))))) == len(LOG)
    moved = LOG[["time", "item", "order"]].to_csv(index=False).replace("pump", "pump, large", 50)
    with pytest.raises(ValueError, match=r"50: the line has more cells than there are headings.*row 2 \[.*large"):
        read_orders(saved(moved))
    with pytest.raises(ValueError, match="a decimal comma needs quotes"):
        fit_machine(saved("job,hours\n" + "a,1,5\nb,2\n" * 10))


@pytest.mark.parametrize(
    "text",
    [
        LOG.to_json(orient="records"),
        LOG.to_json(orient="records", lines=True),
        LOG.to_json(orient="split"),
        LOG.to_json(),
        json.dumps(
            {
                "page": {"of": 1},
                "result": {"orders": [{"id": 1 + n, "at": {"created": time}} for n, time in enumerate(LOG["time"])]},
            }
        ),
    ],
    ids=["records", "lines", "split", "columns", "nested"],
)
def test_json(saved, text):
    assert list(read_orders(saved(text, "log.json")).dates) == list(TIMES)


def test_parquet_is_named_with_the_line_that_converts_it(saved):
    with pytest.raises(ValueError, match=r"Parquet.*pandas.read_parquet\(.*log.parquet'\).to_csv"):
        read_orders(saved(b"PAR1\0\0", "log.parquet"))


def test_garbled_headings_name_the_encoding(saved):
    text = LOG.assign(later=TIMES + pd.Timedelta(minutes=1)).to_csv(
        index=False, header=["Номер", "Создан", "Товар", "Выдан"]
    )
    with pytest.raises(ValueError, match="--encoding"):
        read_orders(saved(text.encode("cp1251")))
    assert len(read_orders(saved(text.encode("cp1251")), encoding="cp1251", time="Создан")) == len(LOG)


def test_several_files_are_one_log(saved, tmp_path):
    files = [
        saved(LOG[:90], "1.csv"),
        saved("Week 3\n" + LOG[80:][["time", "item", "order"]].to_csv(index=False, sep=";"), "2.csv"),
    ]
    for source in (files, tmp_path / "*.csv", [LOG[:90], LOG[90:]]):
        assert list(read_orders(source).dates) == list(TIMES)
    with pytest.raises(ValueError, match=r"3\.csv has no column 'order'"):
        read_orders([*files, saved(LOG[["time", "item"]], "3.csv")])
    with pytest.raises(ValueError, match="given twice"):
        read_orders([*files, files[0]])


def test_several_sheets_are_one_log(tmp_path):
    summary = pd.DataFrame({"month": ["March", "April"], "orders": [1, 2]})
    file = workbook(
        tmp_path / "log.xlsx", {"a": LOG[:80], "old": LOG + LOG, "b": LOG[80:-5], "c": LOG[-5:], "sum": summary}
    )
    with pytest.raises(ValueError, match=r"--sheet 'a' \(80 orders\); or --sheet 'b' .*; or --sheet all"):
        read_orders(file)
    assert len(read_orders(file, sheet="all")) == len(LOG)
    assert len(read_orders(file, sheet=["a", "c"])) == 85


def test_a_long_log_is_read_in_chunks_with_progress(saved, monkeypatch, caplog):
    monkeypatch.setattr("mtsmto_env.files.spreadsheet._BLOCK_CHARACTERS", 300)
    monkeypatch.setattr(tables, "_CHUNK_BLOCKS", 2)
    monkeypatch.setattr(tables, "_PROGRESS_LINES", 200)
    lines = LOG.loc[LOG.index.repeat(3)]
    lines = lines.assign(time=lines["time"].mask(lines.index.duplicated(), ""), order="", item="a\nb")
    with caplog.at_level(logging.INFO):
        assert len(read_orders(saved(lines), fill_down=True, order_id="time")) == len(LOG)
    assert f"lines of {6 * len(LOG) + 1:,}" in caplog.text


@pytest.mark.parametrize(("limit", "value"), [("MAX_LINES", 50), ("MAX_BYTES", 200_000)])
def test_the_limits_count_what_is_really_read(saved, tmp_path, monkeypatch, limit, value):
    log = LOG.assign(item="x" * 2000)
    files = [saved(gzip.compress(log.to_csv().encode()), "log.gz"), workbook(tmp_path / "log.xlsx", {"a": log})]
    halves = [saved(log[:80], "1.csv"), saved(log[80:], "2.csv")]
    monkeypatch.setattr(sources, limit, value)
    for source in (*files, halves):
        with pytest.raises(ValueError, match="at most"):
            read_orders(source)


def test_an_endless_line_is_named(saved):
    with pytest.raises(ValueError, match=r"line \d+ has over 1,048,576 characters"):
        read_orders(saved(gzip.compress((with_items({}) + "x" * 2**22).encode(), 1)))
