"""The continuous auction: each order is matched and checked as it arrives."""
