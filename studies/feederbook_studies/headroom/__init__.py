"""`feederbook headroom`: what more each connection may export or import."""
