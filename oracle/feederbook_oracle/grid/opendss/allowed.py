"""What of a script reaches the engine. Whatever is not named here is refused."""

import re


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


PLAIN_COMMANDS = _names("calcvoltagebases makebuslist reprocessbuses")
"""These commands are passed to the engine without their arguments."""
SKIPPED_COMMANDS = _names(
    """// ? about addbusmarker alignfile allpceatbus allpdeatbus buildy buscoords calcincmatrix
    calcincmatrix_o calclaplacian cktlosses classes cleanup clearbusmarkers closedi comhelp comparecases
    currents cvrtloadshapes di_plot dump export exportoverloads exportvviolations fileedit formedit get
    giscoords help init interpolate latlongcoords losses nodediff nodelist panel phaselosses plot powers
    pstcalc puvoltages quit refine_buslevels relcalc reset rotate sample save seqcurrents seqpowers
    seqvoltages setbusxy show summary top totalpowers totals userclasses uuids variable varnames varvalues
    vdiff visualize voltages wait yearlycurves ysc zsc zsc012 zsc10 zscrefresh _showcontrolqueue"""
)
"""They report, draw or write, and leave the circuit as it is."""

OPTIONS = _names(
    """algorithm allocationfactors basefrequency cfactors controlmode defaultbasefrequency earthmodel
    frequency genmult loadmodel loadmult longlinecorrection tolerance voltagebases %normal"""
)
REFUSED_OPTIONS = _names("allowduplicates cktmodel seasonrating")
"""They would change the circuit, unless set to no or multiphase. The other options serve reports,
other kinds of study or the solver's iteration limits, and are skipped."""

CUSTOMERS = ("load", "pvsystem", "generator", "storage")
INVERTER_CONTROLS = ("invcontrol", "expcontrol")
STEP_CONTROLS = ("regcontrol", "capcontrol")
CLASSES = (
    *("linecode", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry", "xfmrcode"),
    *("loadshape", "xycurve", "tcc_curve"),
    *("vsource", "line", "transformer", "autotrans", "reactor", "capacitor"),
    *CUSTOMERS,
    *INVERTER_CONTROLS,
    *STEP_CONTROLS,
    *("swtcontrol", "fuse", "relay", "recloser"),
)
SKIPPED_CLASSES = _names("monitor energymeter sensor spectrum tshape priceshape growthshape dynamicexp")
"""Instruments, and data that a snapshot does not use."""

SKIPPED_PROPERTIES = _names(
    "debugtrace eventlog memorymapping spectrum tyearly tdaily tduty growth dynamiceq dynout"
)
OUTSIDE_PROPERTY = re.compile(r"file|dll|trace|^user|^shaft|^dyna")
"""Properties that name a file or a library. A shape's data files are read into the script before
this test."""

COUNTS = {"npts": (0, 2_000_000), "seasons": (0, 1000), "numsteps": (1, 1000), "shots": (0, 1000)}
COUNTS |= dict.fromkeys(("phases", "nphases", "nconds", "cond"), (1, 48))
COUNTS |= dict.fromkeys(("windings", "wdg", "winding", "tapwinding"), (1, 12))
COUNTS |= dict.fromkeys(("terminal", "switchedterm", "monitoredterm"), (1, 12))
"""The range of each number by which the engine sizes or indexes an array."""
