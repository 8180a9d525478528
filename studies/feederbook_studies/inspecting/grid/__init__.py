"""`feederbook inspect grid`: how a grid file was understood."""
