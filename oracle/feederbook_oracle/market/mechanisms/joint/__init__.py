"""The joint mechanism: matching and the network's limits in one program."""
