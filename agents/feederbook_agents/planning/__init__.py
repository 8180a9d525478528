"""One home's cheapest schedule, and its orders."""
