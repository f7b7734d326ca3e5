"""Every private name of another package that the guard relies on, each looked up at run time."""
