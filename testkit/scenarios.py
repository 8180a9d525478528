"""Scenario files that several tests simulate."""

STREET = """
version = 1
timezone = "Europe/Madrid"
start = 2025-06-20
days = 2
slot_minutes = 240
strategy = "zip"
grid = "create_kerber_landnetz_freileitung_2"
tariff = { retail = 0.30, feed_in = 0.05 }
schemes = ["block", "no-market"]
synthetic = { count = 4 }
battery = { share = 0.25 }
forecast = { load_error = 0.2, pv_error = 0.1 }
sweep = { pv.share = [0.0, 0.5] }
"""
