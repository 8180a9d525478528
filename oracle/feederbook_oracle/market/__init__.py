"""The clearing."""
