"""Finds the state that a recurrent module returns, by handing its outputs back to it and seeing what changes."""

import itertools
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from mtsmto_baselines.policies.calling.forms import Path, Reading, arrays_in, entries_of, entry_at
from mtsmto_baselines.policies.protocols import parameters_of

SECOND_ARGUMENT = ""  # stands for the argument after the observations, which is passed by position

Routes: TypeAlias = Mapping[str, Path]  # for each argument that takes a state, where the output has that state
_Call: TypeAlias = Callable[[Any, Mapping[str, Any]], Any]  # the output for a batch and further arguments

_MOST_ARGUMENTS, _MOST_ENTRIES = 4, 12  # of which all pairings are tried


def optional_arguments(forward: Any) -> list[str]:
    """The names of the arguments that may take a state. The one right after the observations is `SECOND_ARGUMENT`."""
    if (schema := getattr(forward, "schema", None)) is not None:  # TorchScript
        names = [each.name for each in schema.arguments if each.name != "self"]
        return [SECOND_ARGUMENT, *names[2:]][: len(names) - 1]
    if not (parameters := list(parameters_of(forward).values())) or parameters[0].kind is parameters[0].VAR_POSITIONAL:
        return [SECOND_ARGUMENT]
    names = []
    for place, each in enumerate(parameters[1:]):
        if not isinstance(each.default, bool | str) and each.kind is not each.VAR_KEYWORD:
            names.append(SECOND_ARGUMENT if place == 0 and each.kind is not each.KEYWORD_ONLY else each.name)
    return names


def feeds_recurrent_layers(module: Any, call: _Call, batch: Any, arguments: list[str]) -> bool:
    """Whether it has recurrent layers and makes use of a further argument, which is then likely to be their state."""
    nn = sys.modules["torch"].nn
    if not any(isinstance(part, nn.RNNBase | nn.RNNCellBase) for part in module.modules()):
        return False
    try:
        call(batch, {name: object() for name in arguments})
    except Exception as error:
        return "positional argument" not in str(error)  # a signature that hides its arguments may have no second one
    return False


def state_routes(
    call: _Call,
    batches: tuple[Any, Any],
    count: int,
    arguments: list[str],
    readings: list[Reading],
) -> Routes:
    """Which entries of its output change a module's next output, if they are handed back; none if it has no state.

    The two `batches` differ, and each has `count` observations.
    """
    if not arguments:
        return {}
    first = call(batches[0], {})
    alone, again = (arrays_in(call(batches[1], {})) for _ in range(2))
    not_random = [path for path in alone if np.array_equal(alone[path], again[path], equal_nan=True)]

    def differ(one: Mapping[Path, Any], other: Mapping[Path, Any], paths: list[Path]) -> bool:
        return any(not np.array_equal(one.get(path, 0), other.get(path, 0), equal_nan=True) for path in paths)

    def carries_a_state(routes: Routes, must_change_itself: bool) -> bool:
        state = {name: entry_at(first, path) for name, path in routes.items()}
        second = arrays_in(output := call(batches[1], state))
        beside = [each.paths[0] for each in readings if not is_in_state(each, routes)]
        # Handing back a true state leaves the shapes of the other readings as they were.
        if not beside or any(second[path].shape != alone[path].shape for path in beside):
            return False
        for name, path in routes.items():
            watched = [each for each in not_random if each == path or not must_change_itself]
            later = arrays_in(call(batches[1], state | {name: entry_at(output, path)}))
            if not differ(second, later, watched) and (len(routes) > 1 or not differ(second, alone, watched)):
                return False
        return True

    # One number for each observation is usually a critic's value. Passed as a mask or a temperature, it would change
    # the output too. So it is tried last, and counts as a state only if handing it back changes that entry itself.
    entries = list(_candidates(first, readings))
    one_each = [path for path, array in alone.items() if array.shape in ((), (count,), (count, 1))]
    numbers = [path for path in entries if path in one_each]
    for group, must_change_itself in (([path for path in entries if path not in numbers], False), (numbers, True)):
        for routes in _pairings(arguments[:_MOST_ARGUMENTS], group[-_MOST_ENTRIES:]):
            try:
                if carries_a_state(routes, must_change_itself):
                    return routes
            except Exception:  # that argument takes something else
                continue
    return {}


def is_in_state(reading: Reading, routes: Routes) -> bool:
    return any(_is_within(reading.paths[-1], path) for path in routes.values())


def _is_within(path: Path, outer: Path) -> bool:
    """Whether an entry is that at `outer`, or a part of it."""
    if outer and isinstance(outer[0], list):
        return bool(path) and path[0] in outer[0]
    return path[: len(outer)] == outer


def _candidates(output: Any, readings: list[Reading]) -> Iterator[Path]:
    """The entries that may be a state, the likeliest last. Each is no action, and some reading lies outside it."""
    nested = [path for path, entry in entries_of(output) if path and entry is not None]
    keys = [path[0] for path in nested if len(path) == 1]
    pairs = [(list(pair),) for pair in itertools.pairwise(keys)]  # an LSTM's two states may be taken as one tuple
    actions = [path for each in readings if not each.has_scores for path in each.paths]
    for path in [*pairs, *sorted(nested, key=len, reverse=True)]:
        if path not in actions and any(not _is_within(each.paths[-1], path) for each in readings):
            yield path


def _pairings(arguments: list[str], entries: list[Path]) -> Iterator[Routes]:
    """Each way to pair arguments with entries in their order, those with the most arguments first."""
    for number in range(min(len(arguments), len(entries)), 0, -1):
        for names in itertools.combinations(arguments, number):
            for paths in itertools.combinations(reversed(entries), number):
                yield dict(zip(names, reversed(paths), strict=True))
