"""The study `block-auction`."""
