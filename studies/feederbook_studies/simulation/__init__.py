"""The simulator: a scenario, its days under each scheme, and their tables."""
