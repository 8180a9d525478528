"""Australian NEM12 files."""
