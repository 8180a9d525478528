"""The plots of the dashboard and the reports."""
