"""Agents that plan and trade for a home or a community."""
