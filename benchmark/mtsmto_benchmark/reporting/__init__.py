"""The report of a benchmark. Importing this loads matplotlib, which is slow."""
