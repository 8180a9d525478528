"""market.toml: its settings, and writing them."""
