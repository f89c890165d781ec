"""The classes that a pickle of a meter, or of a metered environment, names if the second release wrote it.

Its run is long over. So the environment goes on from where it was, under a closed meter, which refuses no step.
"""

from typing import Any

from mtsmto_benchmark.entries import meter


class Meter(meter.RunMeter):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(_closed_meter()))


class _Metered(meter._Metered):
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["env"], _closed_meter(), is_watched=False)


class _VectorMetered(meter._VectorMetered):
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["env"], _closed_meter(), is_watched=False)


def _closed_meter() -> meter.RunMeter:
    with meter.RunMeter(regret=False) as closed:
        return closed
