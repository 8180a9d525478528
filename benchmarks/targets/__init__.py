"""Every speed and gas target, each measured beside its peer in one run."""
