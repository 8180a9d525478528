"""Clearing without a chain, and the demo."""
