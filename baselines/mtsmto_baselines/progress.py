"""Signs of life from long computations."""

import logging

_BETWEEN_REPORTS = 2e9


class Progress:
    """Logs a line for about every two seconds of work, and so nothing for short work.

    Work is estimated in nanoseconds and not read from a clock, so that the same call always logs the same lines.
    """

    def __init__(self, logger_name: str) -> None:
        self._log = logging.getLogger(logger_name)
        self._unreported = 0.0

    def add(self, work: float, message: str) -> None:
        self._unreported += work
        if self._unreported >= _BETWEEN_REPORTS:
            self._unreported = 0.0
            self._log.info(message)
