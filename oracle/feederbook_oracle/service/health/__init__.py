"""How an oracle is doing: its problems, metrics, log and status."""
