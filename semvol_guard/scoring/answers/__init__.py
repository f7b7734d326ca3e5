"""How far an answer and its samples agree."""
