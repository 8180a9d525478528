"""A finished run as an HTML report."""
