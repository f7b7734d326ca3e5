"""Internal: reads and writes rows, questions and documents."""
