"""Internal: Hugging Face chat models, and models by name."""
