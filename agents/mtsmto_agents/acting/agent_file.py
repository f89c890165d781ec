"""The agent file: a zip archive with one member, `agent.json`. Loading runs no code, and the CRC shows damage."""

import dataclasses
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtsmto_agents.acting.memory import KINDS
from mtsmto_agents.acting.network import ACTIVATIONS, Floats, Layer, Network
from mtsmto_env import Instance, checks
from mtsmto_env.instance import from_fields, observed_shape
from mtsmto_env.wrappers.features import FeatureSpace

FORMAT_VERSION = 2
ALGORITHMS = ("ppo", "dqn", "ppo+averages", "dqn+averages", "ppo+memory")
_ADDED_IN_VERSION_2 = {"activation": "relu", "reach": None, "event_filter": None, "family_range": None}
_MEMBER = "agent.json"
_MAX_BYTES = 50_000_000


class Record(NamedTuple):
    """All that makes an agent. Checkpoints name this class."""

    network: Network
    algorithm: str
    trained_on: Instance | Floats  # or the lowest and the highest of the four numbers of a family's plants
    seed: int
    steps: int

    def trained(self, layers: tuple[Layer, ...], steps: int) -> "Record":
        """The record after this many more steps of training, which gave these layers."""
        return self._replace(network=dataclasses.replace(self.network, layers=layers), steps=self.steps + steps)


def encode(record: Record) -> bytes:
    network, trained_on = record.network, record.trained_on
    document = {
        "format_version": FORMAT_VERSION,
        "algorithm": record.algorithm,
        "instance": vars(trained_on) if isinstance(trained_on, Instance) else None,
        "family_range": None if isinstance(trained_on, Instance) else trained_on,
        "seed": record.seed,
        "steps": record.steps,
        "observe_phases": len(network.features.sizes) > 2,
        "feature_scale": network.features.scale,
        "count_limit": network.features.limit,
        "reach": network.truncation,
        "drains": network.overrides_deadlock,
        "arrival_spans": network.spans,
        "event_filter": network.event_filter,
        "activation": network.activation,
        "layers": [{"weights": weights, "biases": biases} for weights, biases in network.layers],
    }
    text, buffer = json.dumps(document, allow_nan=False, default=np.ndarray.tolist), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A ZipInfo has a fixed date, so equal agents give equal files.
        archive.writestr(zipfile.ZipInfo(_MEMBER), text, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def read(path: Path) -> Record:
    with path.open("rb") as stream:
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


def _decode(document: Any) -> Record:
    if not isinstance(document, dict):
        raise ValueError(f"{_MEMBER} must hold an object")
    if document["format_version"] == 1:
        document = _ADDED_IN_VERSION_2 | document
    else:
        checks.format_version(document["format_version"], FORMAT_VERSION)
    for name, known in (("algorithm", ALGORITHMS), ("activation", tuple(ACTIVATIONS))):
        if document[name] not in known:
            raise checks.unknown(name, document[name], known)
    limit = checks.integer("count_limit", document["count_limit"], 1)
    trained_on: Instance | Floats
    if document["family_range"] is None:
        trained_on, numbers = from_fields(document["instance"]), 0
        sizes = observed_shape(trained_on, checks.flag("observe_phases", document["observe_phases"]))
    else:
        trained_on, numbers, sizes = _array("family_range", document["family_range"], (2, 4)), 4, (limit + 1,) * 2
    features = FeatureSpace(sizes, checks.number("feature_scale", document["feature_scale"], positive=True), limit)
    spans = tuple(checks.number("each of arrival_spans", span, positive=True) for span in document["arrival_spans"])
    event_filter = _event_filter(document["event_filter"])
    memory = len(spans) + (0 if event_filter is None else event_filter.shape[-1])
    layers = _layers(document["layers"], features.shape[0] + memory + numbers)
    drains = checks.flag("drains", document.get("drains", False))
    network = Network(features, spans, layers, document["activation"], _reach(document["reach"]), event_filter, drains)
    seed, steps = (checks.integer(name, document[name], 0) for name in ("seed", "steps"))
    return Record(network, document["algorithm"], trained_on, seed, steps)


def _array(name: str, stored: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(stored, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, in the shape {shape}")
    return array


def _reach(stored: Any) -> tuple[int, int] | None:
    if stored is None:
        return None
    orders, stock = (checks.integer("each of reach", count, 1) for count in _array("reach", stored, (2,)).tolist())
    return orders, stock


def _event_filter(stored: Any) -> Floats | None:
    if stored is None:
        return None
    size = (1, *np.shape(stored))[-1]
    weights = _array("event_filter", stored, (2, len(KINDS), size, size))
    if not (weights > 0).all():
        raise ValueError("event_filter must hold numbers above 0")
    return weights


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
