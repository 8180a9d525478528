"""Grids in pandapower's format. Importing the modules here imports pandapower, which takes seconds."""
