import pytest

from feederbook_contracts import InputError, Phase
from feederbook_formats.connections import read_connections

HEADER = "peer,bus,phase,export_kw,controlled"


@pytest.fixture
def read(tmp_path):
    def read(*rows, header=HEADER):
        (tmp_path / "connections.csv").write_text("\n".join([header, *rows]), "utf-8")
        return read_connections(tmp_path / "connections.csv")

    return read


def test_a_german_table_with_storage(read):
    header = "Peer;Bus;Phase;Export (kW);Controlled;Storage (kW)"
    ada, bo = read("ada;34.0;A;4,6;ja;3", "bo;north;abc;;nein;", header=header)
    assert (ada.bus, ada.phase, ada.export_kw, ada.controlled, ada.storage_kw) == (34, Phase.A, 4.6, True, 3)
    assert (bo.bus, bo.phase, bo.export_kw, bo.controlled, bo.storage_kw) == (
        "north",
        Phase.ABC,
        None,
        False,
        0,
    )
    assert str(bo.error("why")) == "connections.csv, row 3: why"


def test_every_bad_row_gets_its_sentence(read):
    faults = {
        "ADA,1,a,5,yes": "is in row 2 too",
        "bo,1,a,-5,yes": "export_kw is negative",
        "cy,1,a,,yes": "it is controlled, and export_kw is missing",
        "di,1,n,5,yes": "phase is 'n'",
        "ed,1,a,5,maybe": "controlled is 'maybe'",
        "flo,1,a,1e12,no": "more than any connection carries",
    }
    with pytest.raises(InputError) as caught:
        read("ada,1,a,5,yes", *faults)
    for row, (line, said) in enumerate(zip(str(caught.value).splitlines(), faults.values(), strict=True), 3):
        assert line.startswith(f"connections.csv, row {row}: ")
        assert said in line


def test_a_table_needs_a_row(read):
    with pytest.raises(InputError, match="no connections under the header"):
        read()
