"""A home that trades by itself. It is offered as a command only."""
