"""The power flow equations of one island, `u = no_load + impedance @ conj(s / u)`, and their derivative."""

import numpy as np

from feederbook_oracle.grid.circuit import DivergedError, Phasors, Reals
from feederbook_oracle.grid.flow.reduction import Island

TOLERANCE_PU = 1e-11
_FIXED_POINT_STEPS = 400
_NEWTON_STEPS = 40
_ADJOINT_STEPS = 30
_ADJOINT_TOLERANCE = 1e-12
# In these short loops, the wrapper around `ndarray.max` costs as much as the work.
_maximum = np.maximum.reduce


def solve_currents(island: Island, power_kva: Phasors) -> Phasors:
    """The currents at which the ports feed in `power_kva`."""
    with np.errstate(all="ignore"):
        current = _newton(island, power_kva) if island.held.size else _fixed_point(island, power_kva)
    if current is None:
        raise DivergedError("the power flow does not converge: the grid cannot carry this load")
    return current


def solve_many_currents(island: Island, power_kva: Phasors) -> Phasors:
    """As `solve_currents`, with a row per case. That of a case with no solution is NaN."""
    currents = np.full(power_kva.shape, np.nan, np.complex128)
    with np.errstate(all="ignore"):
        if island.held.size:
            for case, power in enumerate(power_kva):
                if (current := _newton(island, power)) is not None:
                    currents[case] = current
            return currents
        cases, voltage = np.arange(len(power_kva)), island.no_load
        for _ in range(_FIXED_POINT_STEPS):
            if not cases.size:
                break
            voltage, last = island.no_load + (power_kva / voltage).conj() @ island.impedance.T, voltage
            # Each case stops where it would alone, so a slow one costs the others nothing.
            if np.count_nonzero(done := _maximum(np.abs(voltage - last), 1) < TOLERANCE_PU):
                currents[cases[done]] = (power_kva[done] / voltage[done]).conj()
                cases, power_kva, voltage = cases[~done], power_kva[~done], voltage[~done]
    return currents


def loss_slopes(island: Island, currents: Phasors) -> Reals:
    """How the losses move with each port's active power (columns), in each case (rows).

    One output needs only the adjoint of the linearised equations, and not all of `current_slopes`.
    Its iteration converges as the power flow's does. If that is too slow, `current_slopes` is used instead.
    """
    gradient = 2 * (island.loss_slope + currents @ island.loss_curvature.T)
    if not island.held.size:
        voltage = island.no_load + currents @ island.impedance.T
        feedback, adjoint = currents.conj() / voltage, gradient
        for _ in range(_ADJOINT_STEPS):
            adjoint, last = gradient - ((feedback * adjoint) @ island.impedance).conj(), adjoint
            if np.abs(adjoint - last).max(initial=0) < _ADJOINT_TOLERANCE:
                return (adjoint / voltage).real
    slopes = [
        row.conj() @ current_slopes(island, current) for row, current in zip(gradient, currents, strict=True)
    ]
    return np.array(slopes).real.reshape(currents.shape)


def current_slopes(island: Island, current: Phasors) -> Phasors:
    """How each port's current (rows) moves with each port's active power (columns), per kW."""
    voltage = island.no_load + island.impedance @ current
    forcing = np.diag(1 / voltage.conj())
    return _respond(island, voltage, current, forcing, np.zeros((island.held.size, 1)))[0]


def _fixed_point(island: Island, power_kva: Phasors) -> Phasors | None:
    """Each step shrinks the error by about the voltage drop, and only the high-voltage solution attracts."""
    voltage = island.no_load
    for _ in range(_FIXED_POINT_STEPS):
        current = (power_kva / voltage).conj()
        voltage, last = island.no_load + island.impedance @ current, voltage
        if _maximum(np.abs(voltage - last)) < TOLERANCE_PU:
            return (power_kva / voltage).conj()
    return None


def _newton(island: Island, power_kva: Phasors) -> Phasors | None:
    """For islands where generators hold a voltage, so that their reactive power is unknown too."""
    power_kva, current = power_kva.copy(), np.zeros_like(power_kva)
    for _ in range(_NEWTON_STEPS):
        voltage = island.no_load + island.impedance @ current
        wanted = (power_kva / voltage).conj()
        gap_pu = island.held_pu - np.abs(voltage[island.held])
        try:
            step, kvar = _respond(island, voltage, wanted, (wanted - current)[:, None], gap_pu[:, None])
        except np.linalg.LinAlgError:
            return None
        current += step[:, 0]
        power_kva[island.held] += 1j * kvar[:, 0]
        if np.abs(island.impedance @ step).max() < TOLERANCE_PU:
            return current
    return None


def _respond(
    island: Island, voltage: Phasors, current: Phasors, forcing: Phasors, held_rise_pu: Reals
) -> tuple[Phasors, Reals]:
    """Solve the linearised equations `di + feedback @ conj(di) = forcing` for each column.

    Constant power is the feedback: where the voltage rises, the current falls. The held ports add
    the reactive power, also returned, that makes their voltages rise by `held_rise_pu`.
    """
    held, count = island.held, forcing.shape[1]
    feedback = (current / voltage.conj())[:, None] * island.impedance.conj()
    if held.size:
        per_kvar = np.zeros((len(voltage), held.size), np.complex128)
        per_kvar[held, np.arange(held.size)] = -1j / voltage[held].conj()
        forcing = np.hstack([forcing, per_kvar])
    # Substituting the equation's own conjugate removes conj(di).
    matrix = np.eye(len(voltage)) - feedback @ feedback.conj()
    moved = np.linalg.solve(matrix, forcing - feedback @ forcing.conj())
    if not held.size:
        return np.asarray(moved, np.complex128), np.zeros((0, count))
    along = (voltage[held] / np.abs(voltage[held])).conj()
    rise = (along[:, None] * (island.impedance[held] @ moved)).real
    kvar = np.asarray(np.linalg.solve(rise[:, count:], held_rise_pu - rise[:, :count]), np.float64)
    return moved[:, :count] + moved[:, count:] @ kvar, kvar
