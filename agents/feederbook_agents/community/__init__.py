"""A day-ahead plan for many homes."""
