"""`feederbook limits`: a day's export limits, from files or from the operator's live market."""
