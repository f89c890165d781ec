"""Several products and components: the optimum, exact scores, and rules."""

from mtsmto_baselines.products.draws import draw_plants
from mtsmto_baselines.products.iteration import check_size, is_too_large
from mtsmto_baselines.products.moves import count_names, decision_names
from mtsmto_baselines.products.rules import ProductsLinearRule, ProductsStaticRule
from mtsmto_baselines.products.score import ProductsScore
from mtsmto_baselines.products.solution import ProductsSolution, forget_optima

__all__ = [
    "ProductsLinearRule",
    "ProductsScore",
    "ProductsSolution",
    "ProductsStaticRule",
    "check_size",
    "count_names",
    "decision_names",
    "draw_plants",
    "forget_optima",
    "is_too_large",
]
