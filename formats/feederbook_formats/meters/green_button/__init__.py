"""North American Green Button files."""
