"""A whole market on this machine: chain, wallets, oracle and meter. docs/sandbox.md is its reference."""
