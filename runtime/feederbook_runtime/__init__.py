"""What every command shares: settings, the session, keystores, flags and printing."""
