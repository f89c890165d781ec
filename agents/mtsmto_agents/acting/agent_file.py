"""The agent file: a zip archive with one member, `agent.json`. Loading runs no code, and the CRC shows damage."""

import dataclasses
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pydantic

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


_Count = Annotated[int, pydantic.Field(ge=1)]
_Positive = Annotated[float, pydantic.Field(ge=1e-30, le=1e30)]
_Numbers = tuple[float, float, float, float]


class _Fields(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(allow_inf_nan=False, defer_build=True)


class _Layer(_Fields):
    weights: list[list[float]]
    biases: list[float]


class _Document(_Fields):
    """The fields of `agent.json`, beside `format_version`. `_decode` checks that the arrays' sizes fit together."""

    algorithm: str
    instance: dict[str, Any] | None  # the plant that it was trained on
    family_range: tuple[_Numbers, _Numbers] | None  # or else the lowest and the highest of a family's four numbers
    seed: pydantic.NonNegativeInt
    steps: pydantic.NonNegativeInt
    observe_phases: bool
    feature_scale: _Positive  # this and the next are the arguments of `Features`
    count_limit: _Count
    reach: tuple[_Count, _Count] | None  # the truncation levels
    drains: bool = False  # whether it overrides deadlock
    arrival_spans: tuple[_Positive, ...]  # this and the next are its memory, if it has one
    event_filter: list[list[list[list[pydantic.PositiveFloat]]]] | None
    activation: str
    layers: list[_Layer]  # from the features to the two scores of `Network`


def encode(record: Record) -> bytes:
    """The contents of a file."""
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
    """The record in a file of any version; `ValueError` with the cause if it is not usable."""
    with path.open("rb") as stream:
        try:
            return _decode(_document(json.loads(_member(stream))))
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
        # Each further method that Python can read has errors of its own, and no agent file is written with one.
        if archive.getinfo(_MEMBER).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("its method of compression is not deflate")
        return archive.read(_MEMBER)


def _document(stored: Any) -> _Document:
    """The parsed JSON, brought up to the present version and checked."""
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise ValueError(f"{_MEMBER} must hold an object with a format_version")
    if stored["format_version"] == 1:
        stored = _ADDED_IN_VERSION_2 | stored
    else:
        checks.format_version(stored["format_version"], FORMAT_VERSION)
    try:
        document = _Document.model_validate(stored)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        problem = "is missing" if first["type"] == "missing" else f"is wrong ({first['msg']})"
        raise ValueError(f"the field {field} {problem}") from None
    for name, known in (("algorithm", ALGORITHMS), ("activation", tuple(ACTIVATIONS))):
        if getattr(document, name) not in known:
            raise checks.unknown(name, getattr(document, name), known)
    return document


def _decode(document: _Document) -> Record:
    trained_on: Instance | Floats
    if document.family_range is None:
        trained_on, plant_columns = from_fields(document.instance or {}), 0
        sizes = observed_shape(trained_on, document.observe_phases)
    else:
        trained_on, plant_columns = np.array(document.family_range), len(document.family_range[0])
        sizes = (document.count_limit + 1,) * 2
    features = FeatureSpace(sizes, document.feature_scale, document.count_limit)

    event_filter, memory_columns = None, len(document.arrival_spans)
    if document.event_filter is not None:
        states = len(document.event_filter[0][0]) if document.event_filter and document.event_filter[0] else 1
        event_filter = _array("event_filter", document.event_filter, (2, len(KINDS), states, states))
        memory_columns += states

    layers: list[Layer] = []
    width = features.shape[0] + memory_columns + plant_columns
    for number, layer in enumerate(document.layers):
        weights = _array(f"layers.{number}.weights", layer.weights, (width, len(layer.biases)))
        layers.append((weights, np.array(layer.biases)))
        width = len(layer.biases)
    if width != 2:
        raise ValueError(f"the last of the layers must have 2 outputs; got {width}")

    network = Network(
        features,
        document.arrival_spans,
        tuple(layers),
        document.activation,
        truncation=document.reach,
        event_filter=event_filter,
        overrides_deadlock=document.drains,
    )
    return Record(network, document.algorithm, trained_on, document.seed, document.steps)


def _array(field: str, numbers: list[Any], shape: tuple[int, ...]) -> Floats:
    array = np.array(numbers, dtype=object)  # which takes rows of unequal length too
    if array.shape != shape:
        raise ValueError(f"the field {field} must have the shape {shape}")
    return array.astype(np.float64)
