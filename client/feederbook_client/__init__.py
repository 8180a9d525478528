"""The household's side, and the root of the `feederbook` command."""
