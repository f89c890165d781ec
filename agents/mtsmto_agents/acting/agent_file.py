"""The agent file: a zip archive with one member, `agent.json`. Loading runs no code, and the CRC shows damage."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mtsmto_agents.acting.agent import Agent, Layer, Network
from mtsmto_agents.acting.inputs import input_width
from mtsmto_agents.training.recipes import recipe_for
from mtsmto_env import checks
from mtsmto_env.internal import FeatureSpace, from_fields, observed_shape

FORMAT_VERSION = 1
_MEMBER = "agent.json"
_MAX_BYTES = 50_000_000


def encode(agent: Agent) -> bytes:
    network = agent._network
    document = {
        "format_version": FORMAT_VERSION,
        "algorithm": agent.algorithm,
        "instance": vars(agent.instance),
        "seed": agent.seed,
        "steps": agent.steps,
        "observe_phases": agent.observe_phases,
        "feature_scale": network.features.scale,
        "count_limit": network.features.limit,
        "arrival_spans": network.spans,
        "layers": [{"weights": weights.tolist(), "biases": biases.tolist()} for weights, biases in network.layers],
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A ZipInfo has a fixed date, so equal agents give equal files.
        archive.writestr(zipfile.ZipInfo(_MEMBER), json.dumps(document, allow_nan=False), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> Agent:
    """Read an agent that `Agent.save` wrote. A damaged file is a `ValueError`."""
    with Path(path).open("rb") as stream:
        try:
            return _decode(json.loads(_member(stream)))
        except KeyError as error:
            cause = f"the field {error} is missing"
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            cause = f"it is damaged or not a zip archive ({error})"
        except (ValueError, TypeError) as error:
            cause = str(error)
    raise ValueError(f"{path} is not a usable agent file: {cause}")


def _member(stream: io.BufferedReader) -> bytes:
    with zipfile.ZipFile(stream) as archive:
        if "policy.pth" in archive.namelist():
            raise ValueError(
                "it is a Stable-Baselines3 model, which can run code when it is loaded. "
                "If you trust it, load it yourself and pass it to evaluate, or name it as module:name"
            )
        if _MEMBER not in archive.namelist() or archive.getinfo(_MEMBER).file_size > _MAX_BYTES:
            raise ValueError(f"it must hold {_MEMBER}, of at most {_MAX_BYTES:,} bytes")
        return archive.read(_MEMBER)


def _decode(document: Any) -> Agent:
    if not isinstance(document, dict):
        raise ValueError(f"{_MEMBER} must hold an object")
    checks.format_version(document["format_version"], FORMAT_VERSION)
    recipe_for(document["algorithm"])
    instance = from_fields(document["instance"])
    sizes = observed_shape(instance, checks.flag("observe_phases", document["observe_phases"]))
    scale = checks.number("feature_scale", document["feature_scale"], positive=True)
    features = FeatureSpace(sizes, scale, checks.integer("count_limit", document["count_limit"], 1))
    spans = tuple(checks.number("each of arrival_spans", span, positive=True) for span in document["arrival_spans"])
    network = Network(features, spans, _layers(document["layers"], input_width(features, spans)))
    seed, steps = (checks.integer(name, document[name], 0) for name in ("seed", "steps"))
    return Agent(network, document["algorithm"], instance, seed, steps)


def _layers(stored: Any, width: int) -> tuple[Layer, ...]:
    layers = []
    for number, layer in enumerate(stored, start=1):
        weights, biases = (np.array(layer[name], dtype=np.float64) for name in ("weights", "biases"))
        if biases.ndim != 1 or weights.shape != (width, len(biases)):
            raise ValueError(f"layer {number} must have {width} rows of weights and a bias for each column")
        if not np.isfinite(weights).all() or not np.isfinite(biases).all():
            raise ValueError(f"layer {number} must hold finite numbers")
        layers.append((weights, biases))
        width = len(biases)
    if width != 2:
        raise ValueError(f"the last of the layers must have 2 outputs; got {width}")
    return tuple(layers)
