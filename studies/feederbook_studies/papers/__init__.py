"""The five papers, run again with the code that runs live."""
