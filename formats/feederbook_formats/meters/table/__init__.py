"""Meter data in a CSV file or a workbook, in whichever layout its utility chose."""
