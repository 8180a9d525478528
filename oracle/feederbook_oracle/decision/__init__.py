"""A slot's decision as a pure function: clearing, second check and record. No chain, clock or file."""
