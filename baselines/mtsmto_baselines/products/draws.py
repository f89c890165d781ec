"""Random plants with several products, for the track and for tuning beside it."""

import math

import numpy as np

from mtsmto_env import Component, Product, ProductsInstance, checks
from mtsmto_env.catalog import products_examples

# By bill of materials, (max_orders, max_stock) of the smaller plant and of the larger.
_CAPS = {
    "two-classes": ((8, 12), (16, 30)),
    "kit": ((10, 16), (20, 30)),
    "N": ((6, 10), (12, 16)),
    "W": ((6, 9), (8, 13)),
    "M": ((6, 10), (9, 14)),
    "ring": ((5, 8), (6, 10)),
}


def draw_plants(seed: int) -> dict[str, ProductsInstance]:
    """Twelve plants by name: a smaller and a larger one with each named plant's bill of materials.

    The rejection cost is uniform, and the rest log-uniform:

        order_revenue                60 to 180
        rejection_cost, delay_cost   0 to 10%, and 4 to 12%, of that revenue
        order_rate                   0.7 to 1.4, over the number of products
        assembly_rate                1.2 to 3
        sale_revenue, holding_cost   15 to 45%, and 3 to 9%, of the least revenue per part of a product that uses it
        production_rate              0.7 to 1.4 times the rate at which all arriving orders would use it
    """
    generator = np.random.default_rng(checks.integer("seed", seed, 0))
    return {
        f"{name}-{seed}{size}": _draw(generator, example, *caps)
        for name, example in products_examples().items()
        for size, caps in zip("ab", _CAPS[name], strict=True)
    }


def _draw(generator: np.random.Generator, like: ProductsInstance, max_orders: int, max_stock: int) -> ProductsInstance:
    """A plant with the names and the bill of materials of `like`, these caps, and random prices and rates."""

    def between(low: float, high: float, unit: float = 1.0) -> float:
        """Log-uniform, to three digits."""
        return float(f"{unit * math.exp(generator.uniform(math.log(low), math.log(high))):.3g}")

    products = {}
    for name, product in like.products.items():
        revenue = between(60, 180)
        products[name] = Product(
            order_revenue=revenue,
            rejection_cost=round(generator.uniform(0, 0.1) * revenue, 1),
            delay_cost=between(0.04, 0.12, revenue),
            order_rate=between(0.7, 1.4, 1 / len(like.products)),
            assembly_rate=between(1.2, 3),
            max_orders=max_orders,
            needs=product.needs,
        )
    components = {}
    for name in like.components:
        users = [product for product in products.values() if name in product.needs]
        demand = sum(product.order_rate * product.needs[name] for product in users)
        # What one of these earns in the product that pays least for its parts.
        worth = min(product.order_revenue / sum(product.needs.values()) for product in users)
        components[name] = Component(
            sale_revenue=between(0.15, 0.45, worth),
            holding_cost=between(0.03, 0.09, worth),
            production_rate=between(0.7, 1.4, demand),
            max_stock=max_stock,
        )
    return ProductsInstance(products=products, components=components)
