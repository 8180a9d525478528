"""The study `dc-clearing`."""
