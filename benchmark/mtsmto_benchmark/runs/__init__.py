"""Benchmark runs: what one is, where it is kept, and how it is carried out."""
