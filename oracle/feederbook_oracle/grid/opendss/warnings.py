"""What a user should know of how a model was taken, as sentences."""

from collections.abc import Iterator, Sequence

from feederbook_oracle.grid.opendss.allowed import INVERTER_CONTROLS, STEP_CONTROLS
from feederbook_oracle.grid.opendss.script import Script
from feederbook_oracle.grid.opendss.survey import Survey

_DEFAULT_A = 400
_DEFAULT_KVA = 1000


def warnings(script: Script, survey: Survey, name: str) -> Iterator[str]:
    """A sentence for each thing in the model called `name` that was assumed or left out."""
    yield from script.warnings
    lines = [each for each in survey.branches if each.element.startswith("line.")]
    states_amps = script.says(rf" normamps=\[?{_DEFAULT_A}\b")
    states_kva = script.says(rf" kvas?=\[?{_DEFAULT_KVA}\b")
    found = {
        f"OpenDSS's placeholder rating of {_DEFAULT_A} A stands for {{}}, so loading there means little. "
        "Give normamps.": [
            each.element for each in lines if each.rating_a[0] == _DEFAULT_A and not states_amps
        ],
        "there is no rating for {}, so loading there is not checked. Give normamps.": [
            each.element for each in lines if each.rating_a[0] == float("inf")
        ],
        f"OpenDSS's placeholder rating of {_DEFAULT_KVA} kVA stands for {{}}. Give kVA.": [
            each.element
            for each in survey.branches
            if each.winding_kva[:1] == (_DEFAULT_KVA,) and not states_kva
        ],
        "clearing takes inverters at their stated power, without the response of {}.": script.elements(
            INVERTER_CONTROLS
        ),
        "clearing holds the taps and steps of {} where the file's own loads put them.": script.elements(
            STEP_CONTROLS
        ),
        "clearing takes {} at constant power, though the file gives another model.": [
            each.element for each in survey.drawn_kva if each.varies
        ],
        "no source reaches {}.": [each.element for each in survey.cut_off],
        "no voltage base fits, so the equipment's rated voltage is taken as 1 pu: {} from phase to neutral. "
        "To choose, use `Set VoltageBases` and `CalcVoltageBases`.": [
            f"{volts:.0f} V" for volts in sorted(survey.assumed_v)
        ],
        "a table would take the name of {} for the bus with the same number. Use its index.": [
            f"bus {bus}" for bus in survey.indices if _is_shadowed(bus, survey)
        ],
    }
    yield from (
        f"In {name}, {sentence.format(_some(things))}" for sentence, things in found.items() if things
    )


def _is_shadowed(bus: str, survey: Survey) -> bool:
    return bus.isdecimal() and len(bus) < 10 and survey.indices[bus] != int(bus)


def _some(things: Sequence[str]) -> str:
    if len(things) > 3:
        return f"{things[0]}, {things[1]} and {len(things) - 2} more"
    return " and ".join(filter(None, [", ".join(things[:-1]), things[-1]]))
