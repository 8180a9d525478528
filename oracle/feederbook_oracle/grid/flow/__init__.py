"""The exact power flow of a circuit, and its sensitivities."""
