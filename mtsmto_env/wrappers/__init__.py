"""Wrappers that make the task learnable from any library. Each has a single and a vector form that share their code."""

from mtsmto_env.wrappers.arrivals import ArrivalAverages, VectorArrivalAverages
from mtsmto_env.wrappers.features import Features, VectorFeatures
from mtsmto_env.wrappers.rewards import CenterReward, VectorCenterReward
from mtsmto_env.wrappers.starts import RandomStart, VectorRandomStart

__all__ = [
    "ArrivalAverages",
    "CenterReward",
    "Features",
    "RandomStart",
    "VectorArrivalAverages",
    "VectorCenterReward",
    "VectorFeatures",
    "VectorRandomStart",
]
