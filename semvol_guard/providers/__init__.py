"""Internal: all that is known of model providers, for both frameworks."""
