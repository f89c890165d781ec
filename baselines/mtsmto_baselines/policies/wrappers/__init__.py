"""A policy's stack of wrappers: what it shows the policy, and what it does to the policy's actions.

A model that was trained behind wrappers is those wrappers and its network together, so they are scored together. The
user's own stack is never stepped: a copy of it is, on a stand-in for the plant.

- `layers`: the wrappers whose behaviour is known. `stack`: a stack, split into those and the rest.
- `matching`: which stack a policy acts through. `training_check`: whether a model was trained behind it.
- `copying`, `subprocesses` and `stand_ins`: the copy. `sweeps` leads it through chosen states, and `probe` concludes.
"""
