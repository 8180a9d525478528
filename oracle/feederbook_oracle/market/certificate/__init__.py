"""The proof that no more trading could have been accepted."""
