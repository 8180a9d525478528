"""The ways of clearing a slot."""
