"""The leaderboard and the comparisons as tables of text, for the terminal, the page and a paper alike."""

from collections.abc import Callable, Iterable

from mtsmto_benchmark.formats import Cells, Table, counted, estimate_texts, p_text, ratio_text, rounded_percent
from mtsmto_benchmark.results import Access
from mtsmto_benchmark.standings.leaderboard import Leaderboard, Ranking
from mtsmto_benchmark.standings.sections import BLACK_BOX, Section
from mtsmto_benchmark.standings.statistics import Row

NOT_STATED = "Not stated."
ACCESS_TITLES: dict[Access, str] = {BLACK_BOX: "black box", "instance": "handed the instance"}

_INTERVAL, _TIES, _MONEY = "95% interval", "cannot be told from rank", "money lost learning"
_MEANINGS = {
    _INTERVAL: "The interval is over plants and seeds.",
    _TIES: "Two rows can be told apart only if a test paired by plant confirms their order.",
    **{
        f"beats {rule}": f"A policy beats {rule} on a plant if its median seed does."
        for rule in ("(M1, M2)", "the static rule", "the linear rule")
    },
    _MONEY: "The money lost is what the median run's actions gave up against the optimum's, in all its copies.",
    "resets": "Resets and copies are the most of any run; a real plant offers no reset and one copy.",
    "processor seconds": "The seconds are those of the median run's training.",
}
_EMPTY = ("", "-")
_MOST_ADVICE = 10  # notes beneath the comparisons


def by_access(rows: Iterable[tuple[Access, Cells]]) -> dict[str, list[Cells]]:
    """The blocks of a table: the black boxes, and then the others."""
    given = list(rows)
    blocks = {title: [cells for each, cells in given if each == access] for access, title in ACCESS_TITLES.items()}
    return {title: block for title, block in blocks.items() if block}


def static_rule_name(section: Section) -> str:
    """What a sentence calls the section's static rule."""
    return "the static rule" if section.has_products else "(M1, M2)"


def leaderboard_tables(board: Leaderboard) -> list[Table]:
    """One for each section, that of the headline first. The last explains the columns."""
    rankings = sorted(board.rankings, key=lambda ranking: ranking.section is not board.standings.main)
    *tables, last = map(_leaderboard_table, rankings)
    headings = {heading for table in (*tables, last) for heading in table.headings}
    key = " ".join(meaning for heading, meaning in _MEANINGS.items() if heading in headings)
    return [*tables, last._replace(notes=[key])]


def _leaderboard_table(ranking: Ranking) -> Table:
    """A column that is empty in every row is left out."""
    rows = list(ranking.rows.values())
    columns = {heading: list(map(cell, rows)) for heading, cell in _columns(ranking).items()}
    columns = {heading: cells for heading, cells in columns.items() if any(cell not in _EMPTY for cell in cells)}
    blocks = by_access(zip((row["access"] for row in rows), zip(*columns.values(), strict=True), strict=True))
    left = [place for place, heading in enumerate(columns) if heading in ("policy", "remarks")]
    return Table(list(columns), blocks, ranking.section.title, left)


def _columns(ranking: Ranking) -> dict[str, Callable[[Row], str]]:
    """By its heading, what gives a row's cell."""
    section = ranking.section

    def estimate(row: Row) -> tuple[str, str]:
        return estimate_texts(*ranking.headlines[row["policy"]]) if row["rank"] else ("-", "-")

    def worst(row: Row) -> str:
        return rounded_percent(max(section.measures(section.policies[row["policy"]]), default=None))

    def gap(key: str) -> Callable[[Row], str]:
        return lambda row: rounded_percent(row[key])

    def whole(key: str) -> Callable[[Row], str]:
        return lambda row: "-" if row[key] is None else f"{row[key]:,.0f}"

    def beating(kind: str) -> Callable[[Row], str]:
        return lambda row: f"{row[f'instances_beating_{kind}_rule']:,} of {row['instances']:,}"

    heading = f"{section.statistic} {section.measure_name}"
    if any(row["partial_headline"] is not None for row in ranking.rows.values()):
        heading += ", on this part"
    columns: dict[str, Callable[[Row], str]] = {
        "rank": whole("rank"),
        "policy": lambda row: row["policy"],
        heading: lambda row: estimate(row)[0],
        _INTERVAL: lambda row: estimate(row)[1],
        _TIES: lambda row: _ranges({ranking.rows[name]["rank"] for name in row["not_told_apart_from"]}),
    }
    if section.is_online:
        columns |= {"worst share": worst, "median final gap": gap("median_gap")}
    elif section.ranks_by_hidden:
        columns |= {"worst": worst, "median gap to the optimum": gap("median_gap")}
    elif section.statistic == "worst":
        columns |= {"95th percentile": gap("percentile_95_gap"), "median gap": gap("median_gap")}
    elif section.is_family:
        columns |= {"95th percentile": gap("percentile_95_gap"), "worst": worst}
    else:
        columns |= {"worst": worst, "median gap to the hidden optimum": gap("median_hidden_gap")}
    if section.ranks_by_hidden:
        columns["beats the linear rule"] = beating("linear")
    elif not section.is_online:
        columns[f"beats {static_rule_name(section)}"] = beating("static")
        if section.track is not None:  # the money of a user's own plants may be in several units
            columns[_MONEY] = whole("median_money_lost")
    columns["seeds"] = whole("seeds")
    if not section.is_online:  # where every run has one copy and no reset
        columns |= {"resets": whole("most_resets"), "copies": whole("most_copies")}
    return columns | {"processor seconds": lambda row: _seconds(row["median_cpu_seconds"]), "remarks": _remarks}


def _ranges(numbers: set[int]) -> str:
    """Such as "1, 3-5"."""
    firsts, lasts = (sorted(each for each in numbers if each + step not in numbers) for step in (-1, 1))
    return ", ".join(
        f"{first}-{last}" if first < last else str(first) for first, last in zip(firsts, lasts, strict=True)
    )


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:,.{1 if seconds < 9.95 else 0}f}"


def _remarks(row: Row) -> str:
    """What keeps the row's figures from being compared."""
    counts = {"runs_over_budget": "over budget", "runs_not_settled": "not settled", "runs_resting_on_cap": "on a cap"}
    remarks = [f"{row[key]:,} {words}" for key, words in counts.items() if row[key]]
    if row["missing_runs"]:
        remarks.insert(0, f"lacks {counted(row['missing_runs'], 'run')}")
    return ", ".join(remarks)


def comparisons_table(board: Leaderboard) -> Table:
    """The `pairs` that could be tested. The notes say what would settle the others."""
    tested = [pair for pair in board.pairs if not pair.shortage]
    blocks: dict[str, list[Cells]] = {}
    notes = []
    for pair in tested:
        found = pair.comparison()
        figures = [ratio_text(found.ratio), " to ".join(map(ratio_text, found.interval))]
        figures += [p_text(pair.adjusted_p_value or 0), f"{found.probability_of_improvement:.0%}", f"{found.plants:,}"]
        blocks.setdefault(pair.section.title, []).append((*pair.names, found.verdict, *figures))
        if pair.advice:
            where = f" at {pair.section.title}" if board.standings.track is None and pair.section.title else ""
            notes.append(f"{found.first} against {found.second}{where}: {pair.advice}")
    if len(notes) > _MOST_ADVICE:
        notes[_MOST_ADVICE:] = [f"For the other {len(notes) - _MOST_ADVICE:,}, compare says what would settle them."]
    untested = "Some agents are not compared." if tested else "The agents are not compared."
    notes += dict.fromkeys(f"{untested} {pair.shortage}" for pair in board.pairs if pair.shortage)
    if tested:
        key = f"The ratio is the agent's {board.standings.main.measure_name} over the other's, as a geometric mean."
        if len(tested) > 1:
            key += f" The p-values and verdicts allow for {len(tested):,} comparisons (Holm); the intervals do not."
        notes.insert(0, key)
    headings = ("agent", "against", "verdict", "ratio", _INTERVAL, "p", "probability of improvement", "plants")
    return Table(headings, blocks, "Comparisons, paired by plant" if tested else "", (0, 1, 2), notes)


def knowledge_table(rows: Iterable[Row]) -> Table:
    """Each agent's line from its author on what else it knows. Agents with equal lines share a row."""
    agents: dict[tuple[Access, str], dict[str, None]] = {}
    for row in rows:
        if row["runs"]:
            agents.setdefault((row["access"], row["knows"] or NOT_STATED), {})[row["policy"]] = None
    blocks = by_access((access, (", ".join(names), line)) for (access, line), names in agents.items())
    note = (
        "A black box gets only observations and rewards. The other agents and the rules are handed the instance, "
        "with its rates and prices, so the two kinds are ranked apart."
    )
    return Table(("agent", "what it knows, by its author"), blocks, left=(0, 1), notes=[note])
