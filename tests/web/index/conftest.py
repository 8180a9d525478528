from contextlib import ExitStack, closing

import pytest

from feederbook_contracts.chain import connect
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.session import Session
from feederbook_web.index.following import Index
from tests.oracle.service.conftest import _chain, world  # noqa: F401


@pytest.fixture
def session(world):  # noqa: F811
    """It reaches the node through the world's proxy, and does not retry."""
    world.configure(timezone="Europe/Berlin", **{"names.ada": world.stage.peers[0].address})
    return Session(load_config(world.path), connect(world.proxy.url, 10))


@pytest.fixture
def opened(session):
    """Opens an index that is level with the chain."""
    with ExitStack() as stack:

        def opened(path=None, **options):
            index = stack.enter_context(closing(Index(session, path, **options)))
            index.sync()
            return index

        yield opened
