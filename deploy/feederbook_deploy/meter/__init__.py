"""`feederbook meter`: settling slots from the meters' readings."""
