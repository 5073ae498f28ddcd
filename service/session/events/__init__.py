"""A session's events, on their way to the store."""
