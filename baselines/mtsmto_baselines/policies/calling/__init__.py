"""How a function, a model or a torch module is called, and how its answer is read."""
