"""Pieces of the messages about a log."""

from collections.abc import Sequence


def first_few(texts: Sequence[str], most: int, joint: str = ", ") -> str:
    """The texts in one line, which ends in dots if there are more than `most`."""
    return joint.join([*texts[:most], "..."] if len(texts) > most else texts)
