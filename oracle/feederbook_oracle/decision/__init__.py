"""A slot's decision as a pure function, which touches no chain, clock or file.

`deciding.decide` takes a slot's `inputs`, clears it, has a second power flow check the result
(`confirmation`), and makes its records (`recording`). The daemon, the demo and the simulator's chain all call
it.
"""
