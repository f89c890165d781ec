"""A policy's stack of wrappers: what it shows the policy, and what it does to the policy's actions.

A model that was trained behind wrappers is those wrappers and its network together, so they are scored together. The
user's own stack is never stepped. A copy of it is, whose plants take their states from us. From the bottom up:

    layers          the wrappers whose behaviour is known
    copying         copies of layers, with `subprocesses` for those in other processes
    stack           a stack, split into the known layers and the rest
    stack_copy      a copy of that rest, with `sources` for what moves beneath it
    scripted        leads such a copy through chosen states
    finding         which stack a policy acts through
    checking        whether it fits the policy, with `training_check` and `sb3` for what a model was trained on
"""
