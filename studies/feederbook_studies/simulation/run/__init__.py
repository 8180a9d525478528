"""Running a whole scenario, here or on workers."""
