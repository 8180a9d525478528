"""What reports explain to a reader who has not seen the manual."""

from feederbook_oracle.grid import Limits, Model

PER_UNIT = "1 pu is the nominal voltage."


def describe_limits(limits: Limits, model: Model) -> str:
    loading = f"{limits.max_loading_percent:g}% loading"
    if model == Model.DC:
        parts = [loading, f"an angle of {limits.max_angle_degrees:g}°"]
        parts += [f"{limits.max_slack_kw:g} kW at a source"] if limits.max_slack_kw else []
    else:
        parts = [f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu", loading]
        parts += [f"{limits.max_unbalance_percent:g}% unbalance"] * (model == Model.THREE_PHASE)
    if limits.max_current_rise_percent is not None:
        parts.append(f"a rise in any current of {limits.max_current_rise_percent:g}%")
    return f"The limits are {', '.join(parts[:-1])} and {parts[-1]}."
