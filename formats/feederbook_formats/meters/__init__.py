"""Meter data from the files that utilities and meters give out."""
