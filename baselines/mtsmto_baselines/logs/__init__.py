"""A plant's own logs: reading them, fitting an instance, and replaying policies. pandas loads when a log is read."""
