"""What the tests and the benchmarks share: synthetic feeders and books, chains, and a faulty node."""
