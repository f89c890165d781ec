"""The model of an instance, of whichever kind."""

import math

from mtsmto_baselines.model import PlantModel
from mtsmto_baselines.products import ProductsModel
from mtsmto_baselines.solver import PaperModel
from mtsmto_env import ProductsInstance
from mtsmto_env.catalog import AnyInstance


def model_of(instance: AnyInstance, interest_rate: float | None = None) -> PlantModel:
    """The instance's model, which is solved when its optimum is first asked for, and then remembered."""
    return _model_class(instance).remembered(instance, interest_rate)


def is_too_large(instance: AnyInstance) -> bool:
    """Whether the plant has more states than exact answers allow."""
    return math.prod(instance.state_shape) > _model_class(instance).max_states


def check_size(instance: AnyInstance) -> None:
    """Raise `ValueError` for such a plant."""
    _model_class(instance).check_size(instance)


def _model_class(instance: AnyInstance) -> type[PlantModel]:
    return ProductsModel if isinstance(instance, ProductsInstance) else PaperModel
