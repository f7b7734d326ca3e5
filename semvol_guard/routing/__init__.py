"""Internal: the decision procedure. It does no I/O."""
