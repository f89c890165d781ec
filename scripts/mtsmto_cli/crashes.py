"""Failures that are not the input's fault. This imports nothing heavy: importing may be what fails."""

import errno
import os
import re
import sys
import traceback
from pathlib import Path

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_TRACEBACK_SWITCH = "MTSMTO_TRACEBACK"
# How torch, C++ and the loader of libraries say it.
_NO_MEMORY = re.compile(r"can(?:'t|not) allocate memory|bad_alloc|failed to map segment", re.IGNORECASE)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that it was raised from, says that memory ran out."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return (not isinstance(error, ValueError) and bool(_NO_MEMORY.search(str(error)))) or is_out_of_memory(
        error.__cause__
    )


def print_traceback_if_asked(error: BaseException) -> None:
    if os.environ.get(_TRACEBACK_SWITCH):
        traceback.print_exception(error)


def crashed(error: BaseException, is_ours: bool = False) -> int:
    """Say what happened on standard error, and return the exit status. A known bug of ours shows its traceback."""
    (traceback.print_exception if is_ours else print_traceback_if_asked)(error)
    if is_out_of_memory(error):
        message = "out of memory: close other programs, or ask for less (lower caps, fewer stages, steps or workers)"
    else:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        advice = "this is a bug in mtsmto" if is_ours else f"set {_TRACEBACK_SWITCH}=1 to see the traceback"
        summary = traceback.format_exception_only(error)[0].strip()
        message = f"{summary} ({Path(frame.filename).name}, line {frame.lineno}); {advice}"
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(message.split()))
    print(f"error: {line}", file=sys.stderr)
    return FAILED
