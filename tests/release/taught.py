"""The Python names that the manual teaches.

The paths in quotes are promises to users, so never edit one to follow a move. The imports are private, and
do follow moves.
"""

from feederbook_agents.community.check import Finding
from feederbook_agents.community.outcome import LossPricing
from feederbook_client.household import OwnOrder
from feederbook_client.why.reasons import Reason
from feederbook_contracts.chain.results import Chunk
from feederbook_deploy.sandbox.remote import Advance, SlotOutcome

# Each module with its taught names. None stands for the module's `__all__`.
MODULES = {
    "feederbook_contracts": None,
    "feederbook_contracts.chain": None,
    "feederbook_formats": None,
    "feederbook_formats.atomic": ["write_whole"],
    "feederbook_formats.catalogue": ["Command"],
    "feederbook_formats.meters": None,
    "feederbook_formats.prices": None,
    "feederbook_formats.record": None,
    "feederbook_formats.tariffs": None,
    "feederbook_oracle.audit": None,
    "feederbook_oracle.grid": None,
    "feederbook_oracle.market": None,
    "feederbook_client.household": ["Household"],
    "feederbook_client.why": ["Cause", "Explanation", "explain", "explanation_fields", "sentences"],
    "feederbook_agents.bidding": None,
    "feederbook_agents.community": None,
    "feederbook_agents.community.admm": None,
    "feederbook_agents.community.branch_flow": ["plan_branch_flow"],
    "feederbook_agents.devices": None,
    "feederbook_agents.devices.home": ["Battery"],
    "feederbook_agents.planning": None,
    "feederbook_deploy.compile": ["standard_input"],
    "feederbook_deploy.deployment": ["MarketPlan", "deploy_market"],
    "feederbook_deploy.development": ["development_sender"],
    "feederbook_deploy.embedded": ["embedded_node"],
    "feederbook_deploy.sandbox.live": ["Sandbox"],
    "feederbook_deploy.sandbox.running": ["run_sandbox"],
    "feederbook_studies.simulation": None,
}

# A taught function makes these, so their constructors are private.
NOT_CONSTRUCTED = {
    "feederbook_deploy.sandbox.live.Sandbox",
    "feederbook_oracle.grid.Flow",
    "feederbook_oracle.grid.Flows",
    "feederbook_oracle.grid.Grid",
    "feederbook_oracle.grid.Network",
}

# The other members of these classes serve the package itself.
ONLY_MEMBERS = {
    "feederbook_oracle.grid.Flow": [
        "branch_kw",
        "branches",
        "current_a",
        "current_sensitivity",
        "injection_kw",
        "loading_percent",
        "loss_kw",
        "loss_sensitivity",
        "network",
        "ptdf",
        "unbalance_percent",
        "unbalance_sensitivity",
        "voltage_pu",
        "voltage_sensitivity",
    ],
    "feederbook_oracle.grid.Flows": [
        "current_a",
        "diverged",
        "injection_kw",
        "loading_percent",
        "loss_kw",
        "loss_sensitivity",
        "network",
        "unbalance_percent",
        "voltage_pu",
    ],
    "feederbook_oracle.grid.Grid": ["bus", "bus_name", "fingerprint", "loads", "name", "warnings"],
    "feederbook_oracle.grid.Network": ["base", "connections", "grid", "of", "solve", "solve_many"],
}

# These have no public path. A program meets them only in results, so their members alone are public.
RETURNED = {
    "<FlowCheck.worst>": Finding,
    "<Outcome.pricing>": LossPricing,
    "<Household.orders>": OwnOrder,
    "<Explanation.reasons>": Reason,
    "<Result.chunks>": Chunk,
    "<Sandbox.advance>": Advance,
    "<Sandbox.advance.slots>": SlotOutcome,
}
