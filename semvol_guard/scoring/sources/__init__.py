"""A model's check of an answer against its sources: what the texts bear out, and its score."""
