"""Where a simulated market runs: in memory, or through the contract."""
