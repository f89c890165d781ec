"""Training. Importing this folder loads no torch, and nothing in it imports the solver."""
