"""The rate limits that a guard shares with its application, and what is spare of them."""
