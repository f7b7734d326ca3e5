"""The checks of an answer, a question, passages and tool calls. They measure; they do not route."""
