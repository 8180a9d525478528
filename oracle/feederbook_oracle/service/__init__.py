"""Chain in, market, chain out."""
