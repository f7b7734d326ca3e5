"""Internal: asks a model a list of questions."""
