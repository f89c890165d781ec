"""Trained agents and their file, with NumPy alone."""

from mtsmto_agents.acting.agent_file import encode

__all__ = ["encode"]
