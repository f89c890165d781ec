"""From the times of orders and jobs to an instance, and from replays to a verdict on its forecast."""
