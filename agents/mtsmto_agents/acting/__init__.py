"""Trained agents and their file, with NumPy alone."""

from mtsmto_agents.acting.agent import encode

__all__ = ["encode"]
