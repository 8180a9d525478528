"""A community battery that trades."""
