"""What the dashboard's pages show of an audit."""

from html import unescape

from tests.oracle.audit.oracles import Forger
from tests.web.test_dashboard import Figures, until, visiting


def pages_of(session, slot):
    """The slot's page and the operations page, once its record has been audited."""
    with visiting(session) as client:
        until(client, lambda _: client.get(f"/v1/slots/{slot}").json()["summary"]["audit"])
        checks = client.get(f"/v1/slots/{slot}").json()["checks"]
        return checks, *(
            client.get(path).raise_for_status().text for path in (f"/?slot={slot}", "/operations")
        )


def test_an_overcharged_fee_is_shown_as_a_failed_audit(world, session):
    forger = Forger(world)
    forger.change(0, buyer_fee_nano=forger.clearing.trades[0].buyer_fee_nano + 1000)
    slot = forger.post()
    checks, market, operations = pages_of(session, slot)

    (detail,) = (check["detail"] for check in checks if check["name"] == "fees")
    assert f"<strong>The audit failed: fees.</strong> {detail}" in unescape(market)
    assert Figures(market, '<section id="slot"').values["audit"] == "failed"
    counts = Figures(operations).values
    assert (counts["audits_failed"], counts["audits_passed"], counts["audit"]) == ("1", "0", "failed")
    listed = operations.partition('<section id="failed"')[2].partition("</section>")[0]
    assert f'data-slot="{slot}"' in listed
    assert "says which check failed" in listed


def test_an_honest_result_raises_no_alarm(world, session):
    _, market, operations = pages_of(session, Forger(world).post())
    assert "The audit failed" not in market
    assert Figures(market, '<section id="slot"').values["audit"] == "passed"
    assert Figures(operations).values["audits_failed"] == "0"
    assert '<section id="failed"' not in operations
