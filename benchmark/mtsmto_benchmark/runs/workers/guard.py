"""Runs the command in its arguments, and ends it, with all that it has started, when standard input ends.

That input is a pipe from the benchmark, and so it ends even after `kill -9`. A thread of the worker could not keep this
watch, since a compiled loop may hold the interpreter lock for hours. This file is run by its path and imports only the
standard library, so that it starts at once and stays small.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import NoReturn

_PR_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h


def has_process_table() -> bool:
    """Whether Linux's /proc shows this process and its relatives. In some containers it shows those of the host."""
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and Path("/proc/self").readlink().name == str(os.getpid())
    return False


def adopt_orphans() -> None:
    """A descendant whose parent ends becomes a child of this process, so that not even a daemon gets away."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def end_descendants() -> None:
    """Kill one generation after the other, as this process adopts them."""
    while killed := [child for child in _children() if _kill(child)]:
        for child in killed:
            os.waitpid(child, 0)


def kill_group(leader: int) -> None:
    """Without a process table, this reaches all descendants but those that have left the group."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def exit_like(status: int) -> NoReturn:
    """End as a child has, so that the benchmark learns why. As in `subprocess`, a negative status is a signal."""
    if status < 0 and sys.platform != "win32":
        import resource  # Windows has none

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # only the child's core dump is of use
        with contextlib.suppress(OSError):  # SIGKILL can have no handler
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status if status < 2**31 else status - 2**32)  # Windows reports a crash as an unsigned number


def _children() -> list[int]:
    children = []
    for folder in filter(str.isdigit, (entry.name for entry in Path("/proc").iterdir())):
        with contextlib.suppress(OSError, ValueError):  # it has just ended
            _state, parent, *_ = Path("/proc", folder, "stat").read_bytes().rpartition(b")")[2].split()
            if int(parent) == os.getpid():
                children.append(int(folder))
    return children


def _kill(pid: int) -> bool:
    try:
        os.kill(pid, signal.SIGKILL)
    except OSError:  # it runs as another user
        return False
    return True


def _pass_input_on(worker: "subprocess.Popen[bytes]") -> None:
    assert worker.stdin is not None
    with contextlib.suppress(OSError):
        while content := os.read(0, 2**16):
            worker.stdin.write(content)
            worker.stdin.flush()
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(worker.pid)], capture_output=True, check=False)
        elif has_process_table():
            worker.kill()
        else:
            kill_group(os.getpid())


def _guard(command: list[str]) -> NoReturn:
    if sys.platform != "win32":
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # a process that ignores it cannot learn how its child ended
    if has_process_table():
        adopt_orphans()
    # If the benchmark has no standard error, the worker must not get one of its pipes under that number.
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=None if sys.stderr else subprocess.DEVNULL)
    threading.Thread(target=_pass_input_on, args=(worker,), daemon=True).start()
    status = worker.wait()
    if has_process_table():
        end_descendants()
    exit_like(status)


if __name__ == "__main__":
    _guard(sys.argv[1:])
