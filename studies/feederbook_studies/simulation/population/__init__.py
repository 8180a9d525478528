"""A scenario's homes, from meter files or synthetic."""
