"""The commands of `feederbook operator`."""

import typer

from feederbook_deploy.operator import account, compliance, overview, peers, roles, terms

app = typer.Typer(no_args_is_help=True, add_completion=False)

_PANELS = {
    "The market": (overview.show, overview.finish, overview.household_config),
    "Peers": (peers.admit, peers.peers, peers.suspend, peers.resume),
    "Export limits": (compliance.compliance, compliance.reinstate),
    "Roles": (roles.rotate, roles.hand_over, roles.accept),
    "Money": (terms.set_prices, terms.set_caps, account.fund, account.draw, account.mint),
}

for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
