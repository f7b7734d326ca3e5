"""The guarded chat and completion models."""
