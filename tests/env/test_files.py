import datetime
import io

import openpyxl
import pandas as pd
import pytest

from known import ROOT, SAMPLES, WAVES, plant
from mtsmto_env import load_instances, make_instance, paper_instance
from mtsmto_env.files import spreadsheet
from mtsmto_env.files.decoding import encoding_of
from mtsmto_env.files.instances import load_fields, save_instance

STORED = {
    "Zürich": plant(1250, 180, 90, 40, 12.5, 1.8, 3.5, 1.6, max_orders=20, max_stock=25),
    "Waves": make_instance(7, production_stages=2, **WAVES),
}
CLEAN = (SAMPLES / "instances_v1.csv").read_text(encoding="utf-8")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADINGS = "R_o,R_s,c_r,h1,h2,lambda,mu_o,mu_s"
ROW = "50,5,5,2,1,0.4,1,0.4"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="plant.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_instances(tmp_path / name)

    return write_and_read


@pytest.mark.parametrize("suffix", ["csv", "json", "toml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_version_1_files_open_in_any_encoding(read, suffix, encoding):
    text = (SAMPLES / f"instances_v1.{suffix}").read_text(encoding="utf-8")
    assert read(text.replace("\n", "\r\n").encode(encoding), f"plant.{suffix.upper()}") == STORED


def test_the_example_file():
    instances = load_instances(ROOT / "examples" / "plants.csv")
    assert instances["Circuit boards"] == paper_instance(13)
    assert instances["Seasonal heaters"] == make_instance(7, **WAVES)


@pytest.mark.parametrize(
    "text",
    [
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("1250", "1.250"),
        SEMICOLONS.replace("1250", "1 250,00 €"),
        CLEAN.replace("1250", '"1,250"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("order_rate", "Order Rate").replace("R_o", "ro").replace("max_stock", "MAX-STOCK"),
        CLEAN.replace("order_rate", "λ").replace("assembly_rate", "µo").replace("production_rate", "μ_s"),
        CLEAN.replace("0.25 1.75", '"0.25,1.75"').replace("50 50", '"[50, 50]"'),
        "Our plants, 2026\n,,,\n\n" + CLEAN.replace("\n", "\n\n,,,,\n") + "# the end\n",
        CLEAN.replace("\n", ",,\r"),
        CLEAN.replace("\n", ",Remarks\n", 1).replace(",,,\n", ",,,,ask Purchasing\n"),
    ],
)
def test_sheets_as_people_save_them(read, text):
    assert read(text) == STORED


@pytest.mark.parametrize("page", ["cp949", "cp932", "cp936", "cp1253"])
def test_greek_symbols_in_a_windows_code_page(read, page):
    assert read(f"R_o,R_s,c_r,h1,h2,λ,μo,μs\n{ROW}".encode(page)) == {"plant": paper_instance(13)}


def test_instances_without_names_take_the_files(read):
    assert list(read(f"{HEADINGS}\n{ROW}\n{ROW}")) == ["plant-1", "plant-2"]
    toml = "\n".join(f"{key} = {value}" for key, value in zip(HEADINGS.split(","), ROW.split(","), strict=True))
    assert read(toml, "one.toml") == {"one": paper_instance(13)}


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        (
            CLEAN.replace("order_rate", "order_rat"),
            "csv",
            "row 1: unknown field 'order_rat': did you mean 'order_rate'",
        ),
        (CLEAN.replace("12.5", "n/a"), "csv", "row 2: holding_cost must be a number; got 'n/a'"),
        (CLEAN.replace("12.5", "10³"), "csv", "row 2: holding_cost must be a number"),
        (CLEAN.replace("12.5", "50¢"), "csv", "row 2: holding_cost must be a number"),
        (CLEAN.replace("50 50", '"1,500"'), "csv", "row 3: demand_durations '1,500' may be one number or several"),
        (CLEAN.replace("12.5", "-1"), "csv", "row 2: holding_cost must be a finite number, 0 or more"),
        (CLEAN.replace("12.5", ""), "csv", "row 2: missing holding_cost"),
        (CLEAN.replace("12.5", "12,5"), "csv", "row 2 has 15 cells for 14 headings .a decimal comma"),
        (f"{HEADINGS},max_orders,notes\n50,5,5,2,1,1,5,1,2,,", "csv", "row 2 has 11 cells for 10 headings"),
        (
            f"{HEADINGS}\n1.250,5,5,2,1,1,1,1".replace(",", ";"),
            "csv",
            "row 2: order_revenue '1.250' may mean 1.25 or 1250",
        ),
        (CLEAN.replace("Waves", "Zürich"), "csv", "row 3: the name 'Zürich' is used twice"),
        (CLEAN.replace("Waves", "Total"), "csv", "row 3: 'Total' looks like a row of sums"),
        (CLEAN.replace("Zürich", "Завод").encode("cp1251"), "csv", "row 2: the name .* unknown code page"),
        (f"{HEADINGS},order_revenue\n{ROW},9", "csv", "row 2: order_revenue is given twice"),
        (f"R_o,R_s,c_r,h1,h2,?,µo,µs\n{ROW}".encode("cp1252"), "csv", "has lost a Greek letter"),
        (HEADINGS, "csv", "1 to 10,000 instances; found 0"),
        ("", "csv", "no row of headings"),
        (b"PK\x03\x04", "csv", "save the sheet as CSV"),
        (b" " * 2_000_001, "csv", "at most 2,000,000 bytes"),
        (CLEAN.encode("utf-16")[:-1], "csv", "cut short or damaged"),
        ('{"h1": 1, "h1": 2}', "json", "'h1' is given twice"),
        ('{"h1": ', "json", "not valid JSON"),
        ('{"name": "表"}'.encode("cp932"), "json", "not valid JSON.*--encoding"),
        ("[1]", "json", "expected the fields of one instance"),
        ("[" * 100_000, "json", "nested too deeply"),
        ('{"format_version": 2, "instances": []}', "json", "newer mtsmto"),
        ("h1 = 1\n[[instances]]\nh2 = 1", "toml", "delay_cost must stand inside each"),
        ("h1 = 0,4", "toml", "not valid TOML.*line 1"),
        ("", "xls", "must end in .toml"),
        (CLEAN, "xlsx", "not an .xlsx workbook"),
        (CLEAN.replace("12.5", "-"), "csv", "row 2: holding_cost must be a number; got '-': write 0"),
        (f"{HEADINGS}\n{'1' * 100_000}x,5,5,2,1,1,1,1", "csv", "order_revenue must be a number; got '1{79}$"),
        ('{"h1": "' + "1" * 1_000_000 + 'x"}', "json", "missing order_revenue"),
        ("h1,h2\n" + "1,1\n" * 499_000, "csv", "1 to 10,000 instances; found more"),
        ("a." * 500_000 + "a = 1", "toml", "nested too deeply"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_errors_name_the_file_the_place_and_the_cause(read, content, suffix, message):
    with pytest.raises(ValueError, match=rf"plant\.{suffix}: .*{message}"):
        read(content, f"plant.{suffix}")


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: No such file"):
        load_instances(tmp_path / "absent.csv")


@pytest.mark.parametrize(("cell", "value"), [(" $-   ", 0), ("-   €", 0), (" £ - ", 0), ('"7,- €"', 7), (" $5.00 ", 5)])
def test_accounting_formats(read, cell, value):
    assert read(f"{HEADINGS}\n50,5,{cell},2,1,0.4,1,0.4") == {"plant": make_instance(13, rejection_cost=value)}


@pytest.mark.parametrize("encoding", ["cp1251", "koi8-r", "utf-16", "utf-8"])
def test_a_named_encoding_is_used_unless_a_mark_knows_better(tmp_path, encoding):
    text, file = f"name,{HEADINGS}\nЗавод,{ROW}", tmp_path / "plant.csv"  # noqa: RUF001
    for content in (text.encode(encoding.replace("16", "16-be")), text.encode("utf-8-sig")):
        file.write_bytes(content)
        assert load_instances(file, encoding=encoding) == {"Завод": paper_instance(13)}


@pytest.mark.parametrize(
    ("encoding", "message"),
    [("latin-99", "unknown encoding"), ("hex", "unknown encoding"), ("ascii", "not valid ascii")],
)
def test_a_wrong_encoding_is_refused(encoding, message):
    with pytest.raises(ValueError, match=message):
        load_instances(SAMPLES / "instances_v1.csv", encoding=encoding)


def test_the_start_of_a_file_may_end_inside_a_letter():
    assert encoding_of("Zü".encode()[:-1]) == "utf-8"


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("suffix", "method", "options"),
    [
        ("csv", "to_csv", {}),
        ("csv", "to_csv", {"sep": ";"}),
        ("xlsx", "to_excel", {}),
        ("json", "to_json", {}),
        ("json", "to_json", {"orient": "index"}),
    ],
)
def test_what_pandas_writes(tmp_path, suffix, method, options, named):
    frame = pd.DataFrame(map(vars, STORED.values()), index=list(STORED) if named else None)
    getattr(frame, method)(tmp_path / f"plant.{suffix}", **options)
    names = STORED if named else ["plant-1", "plant-2"]
    assert load_instances(tmp_path / f"plant.{suffix}") == dict(zip(names, STORED.values(), strict=True))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "plant.xlsx")
    return load_instances(folder / "plant.xlsx")


def test_a_workbook_gives_the_instances_of_its_visible_sheets(tmp_path):
    headings, row = ["name", *HEADINGS.split(",")], [5, 5, 2, 1, 0.4, 1, 0.4]
    found = workbook(
        tmp_path,
        cover=[["Name", "Notes"], ["Our plants"]],
        north=[["Prices of 2026"], [], [None, *headings], [None, 7, 1.234, *row], [], [None, "text", "12,5 €", *row]],
        hidden=[headings, ["old", 1, *row]],
        south=[[*headings, "max_stock"], ["Süd", 50, *row]],
    )
    assert found == {
        name: make_instance(13, order_revenue=value) for name, value in {"7": 1.234, "text": 12.5, "Süd": 50}.items()
    }


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=2*10", "a formula that no spreadsheet has calculated"),
        (datetime.date(2026, 5, 1), "2026-05-01"),
        ("#DIV/0!", "#DIV/0!"),
        (True, "True"),
        ("1.250", "may mean 1.25 or 1250"),
    ],
)
def test_a_workbooks_doubtful_cell_is_refused(tmp_path, cell, message):
    with pytest.raises(ValueError, match=f"sheet 'north', row 2: max_stock .*{message}"):
        workbook(tmp_path, north=[[*HEADINGS.split(","), "max_stock"], [50, 5, 5, 2, 1, 0.4, 1, 0.4, cell]])


def test_a_saved_instance_reads_back_exactly(tmp_path):
    file, name = tmp_path / "plant.toml", 'Süd "1" \\ 😀'
    instance = STORED["Waves"].replace(order_rate=1 / 3, holding_cost=1e-7)
    save_instance(file, instance, name=name, notes="two\nlines\x7f")
    assert load_instances(file) == {name: instance}
    fields = dict(list(vars(instance).items())[:8])
    save_instance(file, fields)
    assert load_fields(file) == {"plant": fields}
    assert file.read_text().startswith("format_version = 1\n")


def test_a_partial_file_may_lack_fields_but_not_hold_bad_ones(tmp_path):
    file = tmp_path / "prices.toml"
    file.write_text("R_o = 80")
    assert load_fields(file, partial=True) == {"prices": {"order_revenue": 80}}
    file.write_text("R_o = -80")
    with pytest.raises(ValueError, match="order_revenue must be"):
        load_fields(file, partial=True)


ROWS = [[str(number), f"2024-03-{number:02} 09:30", "pump"] for number in range(1, 10)]


@pytest.mark.parametrize("block", [1, 2**16])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"two\nlines, 3, more"', "two\nlines, 3, more"),
        ('"Pipe 12\\""', 'Pipe 12"'),
        ('"Deluxe pump', "Deluxe pump"),
        ('"' + "x" * 200_000 + '"', "x" * 200_000),
    ],
    ids=["line break", "backslash", "never closed", "long"],
)
@pytest.mark.parametrize("column", [0, 2])
def test_a_quote_takes_no_other_row_with_it(monkeypatch, block, written, meant, column):
    def rows(cell):
        return [[*row[:column], cell if row[0] in "37" else "a", *row[column:]] for row in ROWS]

    monkeypatch.setattr(spreadsheet, "_BLOCK_CHARACTERS", block)
    text = "".join(",".join(row) + "\n" for row in rows(written))
    blocks = list(spreadsheet.split_blocks(io.StringIO(text), ","))
    assert [row for block in blocks for row in block.rows] == rows(meant)
    assert sum(block.lines for block in blocks) == text.count("\n")


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_UNPACKED_BYTES", "may unpack to"),
        ("_MAX_SHARED_BYTES", "texts"),
        ("_MAX_ROW_BYTES", "row"),
        ("_MAX_ROWS", "rows"),
    ],
)
def test_a_workbooks_limits(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(f"mtsmto_env.files.workbook.{limit}", 50)
    with pytest.raises(ValueError, match=rf"(?=.*{message}).*at most 50 "):
        workbook(tmp_path, north=[HEADINGS.split(","), *[ROW.split(",")] * 60])
