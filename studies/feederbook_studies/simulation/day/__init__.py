"""One simulated day: the homes plan and bid, the market clears, and the meters settle."""
