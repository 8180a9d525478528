"""A home's devices, described once for every planner."""
