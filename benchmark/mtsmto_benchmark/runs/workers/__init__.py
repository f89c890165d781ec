"""Where runs are done. `local` and `cluster` hand each job to one of the `processes`, whose program is `serving`."""
