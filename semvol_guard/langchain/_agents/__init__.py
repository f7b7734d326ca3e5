"""The guard in agents and graphs."""
