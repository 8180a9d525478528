"""The autopilot, which trades for a home unattended. It is a command, with no public Python API.

`command` repeats rounds, `runner` connects one to the files and the wallet, and `pilot` carries it out:
`forecast` predicts the home's net import, `set_points` plans its devices, and `sizing` sizes its orders.
"""
