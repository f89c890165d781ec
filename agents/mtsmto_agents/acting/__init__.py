"""Trained agents and their file, with NumPy alone."""
