"""Exact linear algebra on Markov chains. It knows no plant."""
