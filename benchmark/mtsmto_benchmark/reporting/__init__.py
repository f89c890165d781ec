"""Leaderboards, tables and the page, from finished runs."""
