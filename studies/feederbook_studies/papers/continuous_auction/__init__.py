"""The study `continuous-auction`."""
