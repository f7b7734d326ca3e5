"""Internal: sums up a guard's log, as text, as JSON and as a page for labelling."""
