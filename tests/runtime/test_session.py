from feederbook_runtime.config.writing import write_config
from feederbook_runtime.session import Session
from testkit.chains import START, anvil
from testkit.proxy import FaultyProxy, refusal


def test_time_goes_on_while_a_chain_is_idle_unless_the_node_shows_no_pending_block(tmp_path):
    with anvil() as url, FaultyProxy(url) as proxy:
        write_config(path := tmp_path / "market.toml", {"timezone": "UTC", "chain.rpc_url": proxy.url})
        session = Session.open(path)
        session.node.request("evm_increaseTime", 3600)
        assert session.now() >= START + 3600
        for answer in {"result": None}, {"result": {"timestamp": None}}, refusal("no pending block"):
            proxy.before = lambda _, params, answer=answer: "pending" in params and answer
            assert session.now() == START
