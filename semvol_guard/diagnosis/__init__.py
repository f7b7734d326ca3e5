"""Internal: tries a user's model, and says whether the guard can work with it."""
