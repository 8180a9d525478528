"""`feederbook demo`: a day, or one slot from files, through the contract."""
