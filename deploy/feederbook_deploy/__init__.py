"""Compiling the contracts, and putting a market on a chain."""
