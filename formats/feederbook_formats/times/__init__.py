"""Dates, times and time zones as files spell them, and the intervals that a table's rows stand for."""
