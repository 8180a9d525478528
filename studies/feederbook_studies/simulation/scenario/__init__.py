"""Reading a scenario file. docs/reference/scenarios.md has its keys."""
