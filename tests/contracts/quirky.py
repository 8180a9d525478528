"""A market on the mock token of Mocks.sol."""

from functools import cache

from feederbook_contracts.chain import Call
from feederbook_contracts.chain.abi import ZERO_ADDRESS, Artifact
from feederbook_deploy.compile import compile_contracts
from feederbook_deploy.development import development_sender
from testkit.chains import stage_market


@cache
def _mock():
    return Artifact(compile_contracts(["tests/contracts/Mocks.sol"])["QuirkyToken"])


def quirky_market(node, *, silent=False, refusing=False, fee_percent=0, blocked=ZERO_ADDRESS, callback=b""):
    """Two peers with 100 each. The quirks begin once they are funded."""
    issuer = development_sender(node, "issuer")
    token = issuer.send(Call(None, _mock().creation(), 2_000_000, "deploy the mock")).contract
    stage = stage_market(node, 2, token=token)
    quirks = _mock().encode("configure", silent, refusing, fee_percent, blocked, callback)
    issuer.send(Call(token, quirks, 500_000, "configure"))
    return stage
