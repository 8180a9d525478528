"""A simulation's tables, and their totals for each scheme."""
