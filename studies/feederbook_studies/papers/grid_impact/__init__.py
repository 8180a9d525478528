"""The study `grid-impact`."""
