"""Sending transactions: a plain sender, and one whose journal lets it survive crashes and outages."""
