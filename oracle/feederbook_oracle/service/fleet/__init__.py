"""Many markets in one oracle process."""
