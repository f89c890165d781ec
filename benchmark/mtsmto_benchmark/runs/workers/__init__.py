"""Where runs are done. `local` and `cluster` hand each job to one of the `processes`, a worker that looks like this:

    guard           ends all that is below it when the command goes, however that happens
      serving       loads what runs have in common (`preloading`), and never calls a user's code
        one run     a fork, so that nothing which it changes reaches the next run

Only Linux forks. Elsewhere, a worker does one run in its serving process, and the next run gets a new worker.
"""
