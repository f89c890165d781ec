"""Simple rules, and the searches for the best of them."""
