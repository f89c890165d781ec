"""Whether the state of the plant alone fixes what a policy and its wrappers do, so that it has an exact score."""
