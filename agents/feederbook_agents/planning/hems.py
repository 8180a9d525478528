"""One home's cheapest schedule under its tariff.

This is the home energy management (HEMS) program of Guerrero, Chapman and Verbič. It minimises the bill
over the linear model of `HomeProgram`, in which no store may charge and discharge at once.
"""

from dataclasses import replace

import numpy as np

from feederbook_agents.devices.home import HomeDay
from feederbook_agents.devices.program import EXPORT, IMPORT, HomeProgram
from feederbook_agents.devices.schedule import Schedule
from feederbook_agents.planning.exclusive import COST_SCALE, TIE_BREAK, Solution, solve_exclusive
from feederbook_contracts import InputError


def plan_home(day: HomeDay) -> Schedule:
    """Return the schedule with the lowest bill under the home's own tariff.

    Of equally cheap schedules it takes the one that cycles and curtails least. Raises `InputError`, naming
    the home and the hour, if no schedule keeps every limit.
    """
    program = HomeProgram.of(day)
    solution = _solve(program)
    if solution is None:
        raise _overloaded(day)
    return replace(program.schedule(solution.x), gap=solution.gap / COST_SCALE)


def _solve(program: HomeProgram) -> Solution | None:
    cost = COST_SCALE * (program.cost + TIE_BREAK * program.effort)
    return solve_exclusive(
        cost, program.equalities, program.targets, program.lower, program.upper, program.exclusive
    )


def _overloaded(day: HomeDay) -> InputError:
    """Build the error for a day with no schedule, finding the first step that fails by bisection.

    `HomeProgram.of` has checked each device alone, so the cause is a limit of the connection.
    """
    count = day.horizon.count
    free = HomeProgram.of(replace(day, import_limit_kw=np.inf, export_limit_kw=np.inf))
    free = replace(free, cost=np.zeros(free.size))

    def holds(import_steps: int, export_steps: int) -> bool:
        upper = free.upper.copy()
        runs = upper.reshape(-1, count)
        runs[IMPORT, :import_steps] = runs[IMPORT, :import_steps].clip(max=day.import_limit_kw)
        runs[EXPORT, :export_steps] = runs[EXPORT, :export_steps].clip(max=day.export_limit_kw)
        return _solve(replace(free, upper=upper)) is not None

    good, bad = 0, count
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle, middle) else (good, middle)
    when = day.horizon.label(good)
    if holds(bad, good):
        return InputError(
            f"{day.name}: at {when} there is more power than it can store or export with export_limit_kw "
            f"at {day.export_limit_kw:g}. Raise the limit, or let the PV be curtailed."
        )
    return InputError(
        f"{day.name}: import_limit_kw is {day.import_limit_kw:g}, and by {when} that is too little for the "
        "load, the trips and the charge to end with. Raise the limit or start_kwh, or lower end_kwh."
    )
