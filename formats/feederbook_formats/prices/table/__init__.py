"""Prices in a CSV file or a workbook: long, with a date and an hour, or wide."""
