"""Chains rebuilt around a guarded model."""
