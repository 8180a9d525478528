"""A whole market on this machine: chain, wallets, oracle and meter.

docs/guides/sandbox.md is its reference.
"""
