"""One simulated day under one scheme.

`loop` runs it. `homes` plans and operates the devices, and `cars` the flexible cars. `operator` sets the
export limits and base cases from the `readings`. `traders` turns the plans into orders, `book` orders the
book and sums each peer's trades, and `tables` writes up the result. A step is a slot's index within the day.
"""
