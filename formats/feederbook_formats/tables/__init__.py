"""Tables in CSV files and workbooks: finding the header, and reading and writing cells."""
