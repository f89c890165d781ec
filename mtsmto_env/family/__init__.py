"""Many plants: the ranges that they are drawn from, and the environments that hold a new one in each episode."""
