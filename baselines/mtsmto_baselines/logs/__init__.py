"""A plant's own logs: reading them, fitting an instance, and replaying policies. pandas loads when a log is read."""

from mtsmto_baselines.logs.demand import DemandFit, fit_demand, simulate_orders
from mtsmto_baselines.logs.machines import MachineFit, fit_machine
from mtsmto_baselines.logs.orders import LogSource, OrderLog, read_orders
from mtsmto_baselines.logs.plant import PlantFit, fit_plant
from mtsmto_baselines.logs.playback import steady
from mtsmto_baselines.logs.replaying import Replay, replay
from mtsmto_baselines.logs.timetable import parse_hours
from mtsmto_baselines.logs.verdict import Verdict

__all__ = [
    "DemandFit",
    "LogSource",
    "MachineFit",
    "OrderLog",
    "PlantFit",
    "Replay",
    "Verdict",
    "fit_demand",
    "fit_machine",
    "fit_plant",
    "parse_hours",
    "read_orders",
    "replay",
    "simulate_orders",
    "steady",
]
