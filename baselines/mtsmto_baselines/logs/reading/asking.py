"""Reading a log, or else asking about it.

A check that doubts its reading raises a `Question` with the answers that it can think of. The log is then read again
with each of them. So the user is offered only answers that work, and sees how many orders each gives. Where an answer
leads to a further question, it is offered together with each answer to that.
"""

import dataclasses
import hashlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from mtsmto_baselines.logs.reading.options import ReadOptions
from mtsmto_baselines.logs.reading.questions import Answer, Question
from mtsmto_baselines.logs.reading.sources import listed
from mtsmto_baselines.logs.reading.tables import LogTable, open_table

_Result = TypeVar("_Result")
_MOST_OFFERS = 8


class _Offer(NamedTuple):
    answer: Answer
    size: int  # the orders or jobs that it gives
    doubts: tuple[str, ...]  # the further questions that it settles


def read_or_ask(
    source: Any,
    options: ReadOptions,
    read: Callable[[LogTable, ReadOptions], _Result],
    times_of: Callable[[_Result], NDArray[Any]],
    noun: str,
) -> _Result:
    """What `read` makes of the log. Any error is a `ValueError` that begins with the file's name.

    Args:
        times_of: gives the time of each order or job in a result. Answers that give the same are offered once.
        noun: "orders" or "jobs".
    """
    entries = listed(source)

    def attempt(changes: dict[str, Any]) -> _Result:
        changed = dataclasses.replace(options, **changes)
        with open_table(entries, changed) as table:
            return read(table, changed)

    try:
        return attempt({})
    except Question as error:
        question = error.with_traceback(None)  # its frames hold the arrays of a whole log
    except ValueError as error:
        raise _named(entries, str(error)) from error.__cause__
    raise _named(entries, _Trials(lambda changes: times_of(attempt(changes))).message(question, noun))


class _Trials:
    """Reads a log with each answer to a question."""

    def __init__(self, read_times: Callable[[dict[str, Any]], NDArray[Any]]) -> None:
        self._read_times = read_times
        self._digests: set[bytes] = set()  # of the times that the offers so far give
        self._failures: list[str] = []  # why each answer that was tried does not work

    def message(self, question: Question, noun: str) -> str:
        offers = list(itertools.islice(self._offers(question, Answer({}), ()), _MOST_OFFERS))
        offers.sort(key=lambda offer: "skip_bad_lines" in offer.answer.options)  # losing lines is the last resort
        doubts = dict.fromkeys([str(question), *(doubt for offer in offers for doubt in offer.doubts)])
        remedies = [question.advice] if question.advice else []
        if offers:
            texts = (
                f"{answer.flags} ({size:,} {noun})" + (f" if {answer.condition}" if answer.condition else "")
                for answer, size, _ in offers
            )
            remedies.append(f"give {'; or '.join(texts)}")
        text = "; and ".join(doubts) + (f": {', or '.join(remedies)}" if remedies else "")
        if self._failures and not offers:
            text += f". {self._failures[0].rstrip('. ')}"
        return text + question.evidence

    def _offers(self, question: Question, earlier: Answer, doubts: tuple[str, ...]) -> Iterator[_Offer]:
        for options, condition in question.answers:
            if options.keys() <= earlier.options.keys():  # a further question may not overturn an earlier answer
                continue
            answer = Answer(earlier.options | options, " and ".join(filter(None, [earlier.condition, condition])))
            try:
                times = self._read_times(answer.options)
            except Question as further:
                yield from self._offers(further.with_traceback(None), answer, (*doubts, str(further)))
                self._failures.append(f"With {answer.flags}, {': '.join(filter(None, [str(further), further.advice]))}")
            except ValueError as error:
                self._failures.append(f"With {answer.flags}, {error}")
            else:
                if (digest := hashlib.sha256(times.tobytes()).digest()) not in self._digests:
                    self._digests.add(digest)
                    yield _Offer(answer, len(times), doubts)


def _named(entries: list[Any], message: str) -> ValueError:
    if isinstance(entries[0], Path):
        message = f"{entries[0]}{f' and {len(entries) - 1} more' if entries[1:] else ''}: {message}"
    error = ValueError(message)
    if "--" in message:
        error.add_note("From Python, a flag is an argument: --order-id A --order-id B is order_id=['A', 'B'].")
    return error
