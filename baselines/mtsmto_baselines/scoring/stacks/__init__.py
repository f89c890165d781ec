"""A policy's stack of wrappers: what it shows the policy, and what it does to the policy's actions.

A model that was trained behind wrappers is those wrappers and its network together. So they are scored together, on a
copy of the stack whose plant is a stand-in. The user's own stack is never stepped.
"""
