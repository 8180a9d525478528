"""A run's folder on disk: its checkpoints and its results."""
