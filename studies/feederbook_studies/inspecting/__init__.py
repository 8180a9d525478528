"""`feederbook inspect`: how a file was understood."""
