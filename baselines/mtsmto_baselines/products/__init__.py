"""Several products and components: the fast kernels behind `ProductsModel`, its solution, and rules."""

from mtsmto_baselines.products.draws import draw_plants
from mtsmto_baselines.products.model import ProductsModel
from mtsmto_baselines.products.rules import ProductsLinearRule, ProductsStaticRule
from mtsmto_baselines.products.solution import ProductsSolution

__all__ = [
    "ProductsLinearRule",
    "ProductsModel",
    "ProductsSolution",
    "ProductsStaticRule",
    "draw_plants",
]
