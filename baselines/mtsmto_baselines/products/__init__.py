"""Several products and components: the optimum, exact scores, and rules."""
