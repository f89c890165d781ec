"""From an export to the times of its orders or jobs. This knows nothing of the model."""
