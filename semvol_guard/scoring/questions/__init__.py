"""How far the readings of a question scatter."""
