import hashlib
import subprocess
import sys

import pytest

from feederbook_contracts import InputError
from feederbook_formats.record import PrivateRecord, SlotRecord

# Version 1, byte for byte. Its hashes are on chains, so it can never change.
PRIVATE = (
    '{"base":[{"bus":34,"phase":"a","power_kw":0.5,"reactive_kvar":1e-05}],'
    f'"salt":"{"07" * 32}","version":1}}'
).encode()
READING = '{"allowed":1.1,"branch":null,"bus":9,"limit":"v_max","phase":"a","value":1.1,"violated":false}'
STATE = f'{{"loss_kw":0.25,"readings":[{READING}]}}'
PUBLIC = (
    f'{{"base_commitment":"{hashlib.sha256(PRIVATE).hexdigest()}","book_hash":"{"ab" * 20}",'
    '"certificate":{"failure":null,"multipliers":[{"check":4,"delivering":"12","turn":-0.5,"weight":2.5}]},'
    f'"chain_id":1337,"contract":"0x{"12" * 20}","grid_fingerprint":"{"cd" * 32}",'
    f'"network":{{"base":{STATE},"cleared":{STATE},"unchecked":null}},'
    '"orders":[{"bus":34,"counterparty":null,"energy_wh":900,"firm":true,"id":"7-1-0","peer":"0x01",'
    '"phase":"a","price_micro":-5,"side":"buy"}],'
    '"rules":{"fee_cap_micro":50000,"fee_rule":"shares","line_price_micro":0,"loss_price_micro":100000,'
    '"max_angle_degrees":30.0,"max_current_rise_percent":null,"max_loading_percent":100.0,'
    '"max_slack_kw":null,"max_unbalance_percent":2.0,"mechanism":"block","model":"three-phase",'
    '"robust":true,"slot_seconds":900,'
    '"solver":"clarabel","v_max_pu":1.1,"v_min_pu":0.9},"slot":7,'
    f'"trades":[{{"accepted_wh":800,"buy":"7-1-0","buyer_fee_nano":-3,"cut_by":{READING},"loss_wh":-0.1,'
    '"matched_wh":900,"price_micro":-6,"sell":"7-2-0","seller_fee_nano":-2}],'
    '"version":1,"warnings":["caf\\u00e9"]}'
).encode()


def test_version_1_reads_and_writes_the_same_bytes():
    record, private = SlotRecord.from_bytes(PUBLIC), PrivateRecord.from_bytes(PRIVATE)
    assert (record.to_bytes(), private.to_bytes()) == (PUBLIC, PRIVATE)
    assert record.digest() == hashlib.sha256(PUBLIC).digest()
    assert private.opens(record)
    assert not PrivateRecord.from_bytes(PRIVATE.replace(b"0.5", b"0.6")).opens(record)


def test_a_record_that_an_editor_has_laid_out_keeps_its_hash():
    laid_out = PUBLIC.decode().replace(",", ",\r\n  ").encode("utf-8-sig")
    assert SlotRecord.from_bytes(laid_out).digest() == hashlib.sha256(PUBLIC).digest()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is cut short"),
        (PUBLIC[:-40], "is cut short"),
        (b"\xff\x00\x80", "is not JSON"),
        (b"[1]", "has no version"),
        (b'{"version":3,"new":0}', "is of version 3, .* Upgrade"),
        (PRIVATE, "is not a slot's public record"),
        (PUBLIC.replace(b":800", b':"800"'), r"trades\.0\.accepted_wh"),
        (PUBLIC.replace(b"0.25", b"NaN"), r"network\.base\.loss_kw"),
    ],
    ids=range(8),
)
def test_a_bad_file_gets_a_sentence(tmp_path, content, words):
    (path := tmp_path / "7.json").write_bytes(content)
    with pytest.raises(InputError, match=rf"7\.json .*{words}"):
        SlotRecord.read(path)


def test_a_missing_file_gets_a_sentence(tmp_path):
    with pytest.raises(InputError, match="cannot be read: No such file"):
        SlotRecord.read(tmp_path / "7.json")


def test_it_imports_nothing_heavy():
    code = "import sys, feederbook_formats.record; print({'numpy', 'pandas', 'web3'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
