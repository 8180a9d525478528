"""One self-contained HTML file that leads with the finding."""
