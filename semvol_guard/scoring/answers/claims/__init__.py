"""What replies claim in answer to a question, and how far two claims agree."""
