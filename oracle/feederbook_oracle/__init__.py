"""The grid operator's side: `grid` holds the physics, `market` the clearing, `service` the chain."""
