"""`feederbook operator`: peers, roles, prices and the operator's account."""
