"""The optimum: the Bellman operator, the iterations on it, and the caps."""
