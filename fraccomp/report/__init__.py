"""Results put together for people to read."""
