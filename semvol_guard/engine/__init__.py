"""Internal: runs the decision procedure in threads and event loops, and reports on it."""
