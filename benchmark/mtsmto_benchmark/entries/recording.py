"""`record`, by which an entry of any library adds points to its learning curve."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from mtsmto_baselines.assessment import assess
from mtsmto_baselines.policies import adapt
from mtsmto_benchmark.entries.algorithms import policy_and_env
from mtsmto_benchmark.entries.seeding import seeded_run
from mtsmto_benchmark.entries.user_code import error_line
from mtsmto_benchmark.results import CurvePoint
from mtsmto_env.catalog import AnyInstance

_LEFT_OUT = "A point of its curve was left out, because {}"
_NO_COUNT = "its steps are not counted: take a parameter `meter`, and pass each environment through it."
_BARE_MODULE = (
    "Its curve has a torch module that was scored on the raw counts. Behind wrappers, call record(module, env)."
)


class Recorder:
    """Scores the policies that an entry records. The entry is told nothing, not even by an error or a warning.

    Args:
        instance: the run's plant; None on a family, where a score on all its plants would take too long.
        steps_so_far: gives the steps that count for the run if it ended with this policy; None if there is no count.

    Attributes:
        points: by their steps. A later one replaces an earlier one.
        notes: a sentence for each kind of problem, such as why the first point that was left out had no score.
        seconds, cpu_seconds: the time that scoring has taken.
    """

    def __init__(self, instance: AnyInstance | None, steps_so_far: Callable[[Any], int | None]) -> None:
        self._instance, self._steps_so_far = instance, steps_so_far
        self.points: dict[int, dict[str, Any]] = {}
        self.notes: dict[str, str] = {}
        self.seconds = self.cpu_seconds = 0.0

    def function(self) -> Callable[..., None]:
        """What the entry gets. It is a plain function, so that it shows no point, and a copy of it records too."""

        def record(policy: Any, env: Any = None) -> None:
            """Add a point to the learning curve: this policy's exact score, at the steps that are counted so far."""
            started, cpu_started = time.perf_counter(), time.process_time()
            try:
                self._add(*policy_and_env(policy) if env is None else (policy, env))
            except Exception as error:
                self.notes.setdefault(_LEFT_OUT, _LEFT_OUT.format(f"it has no exact score: {error_line(error)}"))
            self.seconds += time.perf_counter() - started
            self.cpu_seconds += time.process_time() - cpu_started

        return record

    def _add(self, policy: Any, env: Any) -> None:
        if self._instance is None:
            return
        if (steps := self._steps_so_far(policy)) is None:
            self.notes.setdefault(_LEFT_OUT, _LEFT_OUT.format(_NO_COUNT))
            return
        # With generators of its own, scoring leaves those of the entry where they were.
        with seeded_run(0), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            adapted = adapt(self._instance, policy, env=env)
            found = assess(self._instance, adapted, simulation=None)
        measures = {name: getattr(found, name) for name in CurvePoint.model_fields if name != "steps"}
        self.points[steps] = {"steps": steps, **measures}
        if adapted.is_bare_module:
            self.notes[_BARE_MODULE] = _BARE_MODULE
