"""The study `admm-community`."""
