"""A LangChain model as the decision procedure's `Model`."""
