"""Which columns hold the times and the orders' ids, by their cells first and then by their headings."""

import re
from collections.abc import Iterable

from mtsmto_baselines.logs.tables import Table
from mtsmto_baselines.logs.times import Kind, is_elapsed, kind_of

_TIME = r"time|date|stamp|epoch|created|placed|arriv|when|zeit|datum|fecha|hora|heure|\b(at|ts|t|start|end|finish)\b"
_LATER = r"ship|deliver|\bdue\b|approv|updat|modif|paid|cancel|\bend|complet|finish|clos|promis|estimat|expect|fulfil"
_LATER += r"|birth|export|ready|pick ?up|lead|liefer"
_START, _END = r"start|begin|\b(from|in)\b|anfang|d[eé]but", r"\bend|finish|complet|stop|done|\b(to|out|fin)\b"
_DURATION = r"durat|dauer|dur[eé]e|elapsed|(cycle|process\w*|run|work\w*) ?time|\b(sec|second|min|minute|hour|hr)s?\b"
_ORDER = "order|invoice|transaction|trans|txn|receipt|ticket|bill|case|auftrag|bestellung|beleg|bon|commande|pedido"
_NUMBERED = r"(id|no|nr|num|number|nummer|ref|reference|code|key)"
_ID = rf"(sales |purchase )?({_ORDER})( ?{_NUMBERED})?|(sale|check|job|bestell|auftrags|rechnungs) ?{_NUMBERED}"
_ID += rf"|{_NUMBERED} ({_ORDER})|주문번호|订单号|注文番号"


def time_columns(table: Table, names: str | Iterable[str] | None) -> list[int]:
    """One column of dates with times, or one of dates and one of times of day."""
    kinds = _kinds(table, names)
    if names is not None and len(kinds) > 2:
        raise ValueError(f"--time takes one column, or one of dates and one of times; got {table.names(kinds)}")
    moments, dates, clocks = (_of_kind(table, kinds, kind) for kind in ("moment", "date", "clock"))
    if names is not None and (len(kinds) == 2 or not clocks):
        return sorted(kinds, key=lambda column: column in clocks)
    if names is None:
        # A column of shipping times must not win over the order's own date and time.
        if earlier := {column: kind for column, kind in kinds.items() if not _is(table, column, _LATER)}:
            groups = [_of_kind(table, earlier, kind) for kind in ("moment", "date", "clock")]
            moments, dates, clocks = groups if groups[0] or groups[1] else (moments, dates, clocks)
        if moments:
            return [_only(table, moments)]
        if dates:
            return [_only(table, dates), *([_only(table, clocks)] if clocks else [])]
        numbers = [column for column, kind in kinds.items() if kind == "number" and not clocks]
        if named := [column for column in numbers if _is(table, column, _TIME) or len(kinds) == 1]:
            return [_only(table, named)]
    if clocks:
        raise ValueError(f"{table.names(clocks)} has times of day, but no dates: --time must name a column of each")
    raise ValueError(
        f"found no column of dates and times among {table.names(kinds, ', '):.300}: name it with --time, "
        "or export them like 2024-03-31 14:05:00"
    )


def id_columns(table: Table, names: str | Iterable[str] | None, timed: list[int]) -> list[int]:
    """The columns that tell one order from another; none if each line is an order."""
    if names is not None:
        listed = [names] if isinstance(names, str) else list(names)
        return [] if [str(name).lower() for name in listed] == ["none"] else table.columns(listed)
    others = [column for column, cells in enumerate(table.sample) if column not in timed and any(cells)]
    others = [column for column in others if kind_of(table.sample[column][:50]) not in ("moment", "date", "clock")]
    moments = list(zip(*(table.sample[column] for column in timed), strict=True))

    def groups_lines(column: int) -> bool:
        """Lines share a value, and then share their time too."""
        values, pairs = set(table.sample[column]), set(zip(table.sample[column], moments, strict=True))
        return len(pairs) <= 0.95 * len(moments) and len(values) >= 0.98 * len(pairs)

    found = [column for column in others if re.fullmatch(_ID, _words(table.headings[column]))]
    found = found or list(filter(groups_lines, others))
    found = found or [column for column in others if _words(table.headings[column]) == "id"]
    if len({len(set(table.sample[column])) for column in found}) > 1:
        raise ValueError(f"several columns may be the order's id: give --order-id {table.names(found, ' or ')} or none")
    if found and kind_of(_spread(table.sample[found[0]])) == "cut":
        raise ValueError(
            f"a spreadsheet has cut the ids in {table.names(found[:1])} to their first digits: export the log again, "
            "or give --order-id another column, such as that of the times"
        )
    return found[:1]


def job_columns(table: Table, names: str | Iterable[str] | None) -> list[list[int]]:
    """The columns of a job's start and those of its end, or its duration alone."""
    kinds = _kinds(table, names)
    if names is not None:
        columns = table.columns(names)
        if len(columns) not in (1, 2, 4):
            raise ValueError(f"name the columns DURATION, START,END or DATE,TIME,DATE,TIME; got {len(columns)} columns")
        return [columns] if len(columns) == 1 else [columns[: len(columns) // 2], columns[len(columns) // 2 :]]
    edges = []
    for pattern in (_START, _END):
        named = {column: kind for column, kind in kinds.items() if _is(table, column, pattern)}
        moments, dates, clocks = (_of_kind(table, named, kind) for kind in ("moment", "date", "clock"))
        edges.append([[column] for column in moments] or [[*dates[:1], column] for column in clocks])
    if all(len(choices) == 1 for choices in edges) and edges[0] != edges[1]:
        size = min(len(choices[0]) for choices in edges)
        return [choices[0][-size:] for choices in edges]
    durations = [column for column in kinds if _is(table, column, _DURATION) or len(kinds) == 1]
    if len(durations) == 1 and not all(edges) and kinds[durations[0]] not in ("moment", "date"):
        return [durations]
    raise ValueError(
        f"cannot tell which of {table.names(kinds, ', '):.300} hold a job's start and end, or its duration: "
        "give --assembly-times or --production-times, as START,END or DURATION"
    )


def unit_in(heading: str) -> str | None:
    """The unit of time that a heading names."""
    units = {"second": "s|secs?|seconds?", "minute": "mins?|minutes?|minuten", "hour": "h|hrs?|hours?", "day": "days?"}
    text = _words(re.sub(r"['\u2019]s\b", "", heading))  # a possessive is no second
    return next((unit for unit, words in units.items() if re.search(rf"\b({words})\b", text)), None)


def _kinds(table: Table, names: str | Iterable[str] | None) -> dict[int, Kind]:
    columns = range(len(table.headings)) if names is None else table.columns(names)
    kinds = {column: kind_of(_spread(table.sample[column])) for column in columns}
    cut = [column for column, kind in kinds.items() if kind == "cut"]
    cut = [column for column in cut if not _is(table, column, f"{_DURATION}|{_ID}|\\b{_NUMBERED}\\b")]
    if cut and (names is not None or not {"moment", "clock"} & set(kinds.values())):
        example = next(filter(None, table.sample[cut[0]]))
        raise ValueError(
            f"a spreadsheet has cut the times in {table.names(cut)} to what it showed, such as {example!r}, so their "
            "dates and hours are lost: export the log again, or format the column as yyyy-mm-dd hh:mm:ss before saving"
        )
    return kinds


def _of_kind(table: Table, kinds: dict[int, Kind], wanted: Kind) -> list[int]:
    def kind(column: int) -> Kind:
        cells = _spread(table.sample[column])
        if kinds[column] == "number" and (_is(table, column, _TIME) or len(kinds) == 1):
            if not is_elapsed(cells):
                return "date" if all(re.fullmatch(r"\d{5}([.,]0*)?|\d{8}", cell) for cell in cells) else "moment"
            if len(kinds) > 1 and all(re.fullmatch(r"0([.,]\d+)?", cell) for cell in cells) and has_dates:
                return "clock"
        if kinds[column] == "moment":  # a workbook stores a date as its midnight, and a time on its first day
            if all(cell.endswith((" 00:00:00", " 0:00", " 00:00", " 12:00:00 AM")) for cell in cells):
                return "date"
            if all(re.search(r"1899|1900", cell) for cell in cells):
                return "clock"
        return kinds[column]

    has_dates = any(_is(table, column, "date|datum|day") for column in kinds)
    return [column for column in kinds if kind(column) == wanted]


def _only(table: Table, columns: list[int]) -> int:
    if len({tuple(table.sample[column]) for column in columns}) > 1:
        raise ValueError(f"several columns may be the time of the order: give --time {table.names(columns, ' or ')}")
    return columns[0]


def _spread(cells: list[str]) -> list[str]:
    filled = list(filter(None, cells))
    return filled[len(filled) > 3 :: len(filled) // 40 + 1]  # the first may be a unit


def _is(table: Table, column: int, pattern: str) -> bool:
    return bool(re.search(pattern, _words(table.headings[column])))


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).strip().lower()
