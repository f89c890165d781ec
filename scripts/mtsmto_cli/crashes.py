"""Failures that are not the input's fault, as one line. This imports nothing heavy: importing may be what fails."""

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


def crashed(error: BaseException) -> int:
    """Say what happened on standard error, and return the exit status."""
    if os.environ.get(_TRACEBACK_SWITCH):
        traceback.print_exception(error)
    if is_out_of_memory(error):
        message = "out of memory: close other programs, or ask for less (lower caps, fewer stages, steps or workers)"
    else:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        message = (
            f"{traceback.format_exception_only(error)[0]} ({Path(frame.filename).name}, line {frame.lineno}); "
            f"set {_TRACEBACK_SWITCH}=1 to see the traceback"
        )
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(message.split()))
    print(f"error: {line}", file=sys.stderr)
    return FAILED
