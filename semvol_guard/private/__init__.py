"""Every private name of another package that the guard relies on. None of them is imported."""
