"""A LlamaIndex LLM as the decision procedure's `Model`."""
