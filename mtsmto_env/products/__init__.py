"""Several products that share components and one assembly line: their instances, dynamics and environments."""
