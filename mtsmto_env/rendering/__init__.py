"""The plant as text or as a picture."""

from mtsmto_env.rendering.frames import Scene, render

__all__ = ["Scene", "render"]
