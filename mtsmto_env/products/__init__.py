"""Several products that share components and one assembly line: their dynamics and environments."""
