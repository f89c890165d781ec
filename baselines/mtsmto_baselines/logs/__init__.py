"""A plant's own logs: reading them, fitting an instance, and replaying policies. pandas loads when a log is read."""

from mtsmto_baselines.logs.fitting.demand import DemandFit, fit_demand, simulate_orders
from mtsmto_baselines.logs.fitting.machines import MachineFit, fit_machine
from mtsmto_baselines.logs.fitting.plant import PlantFit, fit_plant
from mtsmto_baselines.logs.fitting.playback import steady
from mtsmto_baselines.logs.fitting.products import ProductDemand
from mtsmto_baselines.logs.fitting.replaying import Replay, replay, replayable
from mtsmto_baselines.logs.fitting.verdict import Verdict
from mtsmto_baselines.logs.reading.orders import LogSource, OrderLog, read_orders
from mtsmto_baselines.logs.reading.timetable import parse_hours
from mtsmto_env.moved import keep_importing as _keep_importing

__all__ = [
    "DemandFit",
    "LogSource",
    "MachineFit",
    "OrderLog",
    "PlantFit",
    "ProductDemand",
    "Replay",
    "Verdict",
    "fit_demand",
    "fit_machine",
    "fit_plant",
    "parse_hours",
    "read_orders",
    "replay",
    "replayable",
    "simulate_orders",
    "steady",
]

_keep_importing(
    __name__,
    {"orders": "reading.orders"}
    | {name: f"fitting.{name}" for name in ("demand", "machines", "plant", "replaying", "verdict")},
)
