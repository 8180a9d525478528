"""A run's findings, as JSON, in words and as plots."""
