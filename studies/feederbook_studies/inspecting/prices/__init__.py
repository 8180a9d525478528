"""`feederbook inspect prices`: how a price file or a tariff was understood."""
