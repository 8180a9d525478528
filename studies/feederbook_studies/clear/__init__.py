"""`feederbook clear`: one slot from files."""
