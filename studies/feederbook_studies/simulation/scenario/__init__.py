"""Reading a scenario file. docs/scenarios.md has its keys."""
