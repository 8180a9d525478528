"""The sandbox's JSON-RPC server over the embedded chain, as other people's programs meet it."""

import http.client
import json
from contextlib import closing
from importlib.resources import files

import pytest
from web3 import HTTPProvider, Web3
from web3.exceptions import ContractLogicError

from feederbook_contracts import InputError
from feederbook_contracts.chain import NodeError, connect
from feederbook_deploy.deployment import token_creation
from feederbook_deploy.development import development_account
from feederbook_deploy.embedded import EmbeddedProvider
from feederbook_deploy.sandbox.server import MAX_BATCH, MAX_BODY_BYTES, RpcServer

ALICE, BOB = development_account("alice"), development_account("bob")
CHAIN_ID = {"jsonrpc": "2.0", "id": 7, "method": "eth_chainId"}


@pytest.fixture(scope="module")
def server():
    with RpcServer() as server:
        server.start(EmbeddedProvider(gas_money_wei={ALICE.address: 10**20}).make_request)
        yield server


def post(server, body, headers=None, method="POST"):
    with closing(http.client.HTTPConnection(*server.server_address, timeout=10)) as connection:
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        connection.request(method, "/", content, headers or {})
        response = connection.getresponse()
        return response.status, json.loads(response.read() or "null")


def test_it_listens_on_loopback_and_answers_with_the_requests_id(server):
    assert server.server_address[0] == "127.0.0.1"
    assert post(server, CHAIN_ID) == (200, {"jsonrpc": "2.0", "id": 7, "result": "0x539"})


def test_a_batch_answers_each_request_but_no_notification(server):
    notification = {"jsonrpc": "2.0", "method": "eth_chainId"}
    _, answers = post(server, [CHAIN_ID, notification, 5, {**CHAIN_ID, "id": "x", "method": "eth_nothing"}])
    codes = [(each["id"], each.get("error", {}).get("code")) for each in answers]
    assert codes == [(7, None), (None, -32600), ("x", -32601)]
    assert post(server, notification) == (204, None)


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", -32700),
        (b'{"id": 1, "meth', -32700),
        (b"\xff\xfe\xfd", -32700),
        pytest.param(b"[" * 8_000, -32700, id="deep"),
        pytest.param(b"[" * 100_000, -32600, id="too deep"),
        ([], -32600),
        ([CHAIN_ID] * (MAX_BATCH + 1), -32600),
        ({"id": 1}, -32600),
        ({**CHAIN_ID, "id": {}}, -32600),
        ({**CHAIN_ID, "params": {"a": 1}}, -32602),
        ({**CHAIN_ID, "method": "eth_getBalance", "params": ["0x12"]}, -32602),
        ({**CHAIN_ID, "method": "evm_mine", "params": [1_800_000_000_000]}, -32602),
    ],
)
def test_a_bad_request_gets_its_error_code(server, body, code):
    status, answer = post(server, body)
    assert (status, answer["error"]["code"]) == (200, code)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1234"}, 200),
        ({"Host": "shop.example"}, 403),
        ({"Host": "localhost.shop.example"}, 403),
        ({"Origin": "https://shop.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Length": str(MAX_BODY_BYTES + 1)}, 413),
        ({"Content-Length": "-1"}, 411),
    ],
)
def test_only_local_programs_and_bounded_requests_are_served(server, headers, status):
    before = connect(server.url).block_number()
    assert post(server, {**CHAIN_ID, "method": "evm_mine"}, headers)[0] == status
    assert connect(server.url).block_number() == before + (status == 200)


def test_a_browser_is_told_what_this_is(server):
    status, answer = post(server, b"", method="GET")
    assert status == 405
    assert "POST JSON-RPC" in answer["error"]["message"]


def test_a_busy_port_is_named(server):
    port = server.server_address[1]
    with pytest.raises(InputError, match=f"Port {port} is in use"):
        RpcServer(port)


def test_a_closed_server_drops_connections_that_were_kept_alive():
    with RpcServer() as server:
        server.start(lambda method, params: {"result": "0x1"})
        node = connect(server.url)
        assert node.block_number() == 1
    with pytest.raises(NodeError):
        node.block_number()


def test_plain_web3_pays_deploys_calls_and_reads_events(server):
    web3 = Web3(HTTPProvider(server.url))

    def send(fields):
        fields = {
            "chainId": web3.eth.chain_id,
            "nonce": web3.eth.get_transaction_count(ALICE.address),
            **fields,
        }
        sent = web3.eth.send_raw_transaction(ALICE.sign_transaction(fields).raw_transaction)
        receipt = web3.eth.wait_for_transaction_receipt(sent)
        assert receipt.status == 1
        assert receipt.gasUsed <= fields["gas"] <= 1.25 * receipt.gasUsed
        assert web3.eth.get_block(receipt.blockHash, True).transactions == [web3.eth.get_transaction(sent)]
        return receipt

    assert web3.is_connected()
    payment = {"from": ALICE.address, "to": BOB.address, "value": 5}
    send({**payment, "gas": web3.eth.estimate_gas(payment), "gasPrice": web3.eth.gas_price})
    assert web3.eth.get_balance(BOB.address) == 5

    abi = json.loads((files("feederbook_contracts") / "artifacts/TestToken.json").read_text())["abi"]
    creation = {"from": ALICE.address, "data": token_creation().data}
    made = send({**creation, "gas": web3.eth.estimate_gas(creation), "gasPrice": web3.eth.gas_price})
    token = web3.eth.contract(made.contractAddress, abi=abi)
    minted = send(token.functions.mint(BOB.address, 42).build_transaction({"from": ALICE.address}))
    assert token.functions.balanceOf(BOB.address).call() == 42
    assert [event.args.value for event in token.events.Transfer.get_logs(from_block=0)] == [42]
    assert len(web3.eth.get_logs({"blockHash": minted.blockHash})) == 1
    with pytest.raises(ContractLogicError):
        token.functions.transfer(BOB.address, 1).estimate_gas({"from": ALICE.address})

    history = web3.eth.fee_history(2, "latest", [50])
    assert history.baseFeePerGas[1] == web3.eth.get_block("latest").baseFeePerGas
    with web3.batch_requests() as batch:
        batch.add(web3.eth.get_balance(BOB.address))
        batch.add(token.functions.totalSupply())
        assert batch.execute() == [5, 42]
