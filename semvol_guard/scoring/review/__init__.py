"""A model's review of an answer and its samples: when it is needed, and what it shows."""
