"""A doubt about how to read a log, and the answers that may settle it. `asking.py` tries them and words the message."""

import itertools
import shlex
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Answer(NamedTuple):
    options: dict[str, Any]  # fields of `ReadOptions`
    condition: str = ""  # when it is the right one, as a clause that can follow "if"

    @property
    def flags(self) -> str:
        """The options as they are typed in a shell."""
        return " ".join(_flag(name.replace("_", "-"), value) for name, value in self.options.items())


class Question(ValueError):
    """A doubt about how to read a log.

    Attributes:
        answers: those worth trying, the likeliest first.
        advice: what else the user can do, in the imperative.
        columns: those to show of a wide row.
        rows: the keys of the first rows in doubt; None for those with which the log begins.
        evidence: those rows as text, which `open_table` fills in.
    """

    def __init__(
        self,
        doubt: str,
        answers: Iterable[Answer] = (),
        *,
        advice: str = "",
        columns: Sequence[int] = (),
        rows: Iterable[int] | None = None,
    ) -> None:
        super().__init__(doubt)
        self.answers, self.advice, self.columns = list(answers), advice, columns
        self.rows = None if rows is None else list(map(int, itertools.islice(rows, 3)))
        self.evidence = ""


EACH_LINE = Answer({"order_id": "none"}, "each line is an order")


def first_few(texts: Sequence[str], most: int, joint: str = ", ") -> str:
    """The texts in one line, which ends in dots if there are more than `most`."""
    return joint.join([*texts[:most], "..."] if len(texts) > most else texts)


def _flag(name: str, value: object) -> str:
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, list):
        return " ".join(f"--{name} {_quoted(text)}" for text in value)
    return f"--{name} {shlex.quote(str(value))}"


def _quoted(text: str) -> str:
    """As `shlex.quote`, but with quotes around a plain word too, so that a heading stands out in a message."""
    return "'" + text.replace("'", "'\\''") + "'"
