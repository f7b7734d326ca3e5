"""The guarded query and chat engines."""
