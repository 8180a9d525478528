import asyncio
from datetime import UTC, datetime

import httpx
import pytest
from fastapi import FastAPI

from feederbook_web.routes import router
from tests.web.index.history import settled


@pytest.fixture
def served(opened):
    def served():
        app = FastAPI()
        app.include_router(router(opened().queries))

        async def get(path, **query):
            async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
                return await client.get(f"http://127.0.0.1{path}", params=query or None)

        return lambda path, **query: asyncio.run(get(path, **query))

    return served


def test_pages_hold_every_item_once(world, served):
    stage = world.stage
    slots = [settled(stage), settled(stage), stage.next_slot()]
    ids = [f"{slot}-1-0" for slot in slots[:2]] + [stage.place(0, slots[2], "buy", 10, 1) for _ in range(3)]
    get = served()

    def walk(path, key, limit):
        pages = [get(path, limit=limit).json()]
        while pages[-1]["next"]:
            pages.append(get(path, limit=limit, cursor=pages[-1]["next"]).json())
        assert all(0 < len(page["items"]) <= limit for page in pages)
        return [item[key] for page in pages for item in page["items"]]

    assert walk("/v1/slots", "slot", 2) == slots[::-1]
    assert walk("/v1/peers", "id", 2) == [1, 2, 3, 4]
    assert walk("/v1/peers/ada/orders", "id", 2) == ids[::-1]
    assert walk(f"/v1/peers/{stage.peers[0].address.lower()}/statement", "slot", 1) == slots[1::-1]


def test_days_are_local(world, served):
    midnight = int(datetime(2027, 1, 15, 23, tzinfo=UTC).timestamp()) // 900
    for slot in (midnight - 1, midnight):
        world.stage.place(0, slot, "buy", 10, 1)
    world.stage.close(midnight)
    get = served()
    day = get("/v1/days/2027-01-16").json()
    assert ([each["slot"] for each in day["slots"]], day["previous"]) == ([midnight], "2027-01-15")
    file = get("/v1/peers/1/statement.csv", **{"from": "2027-01-15", "to": "2027-01-15"})
    assert [row.split(",")[1] for row in file.text.splitlines()] == ["start", "2027-01-15T23:45:00+01:00"]
    assert file.headers["content-disposition"] == 'attachment; filename="statement-1.csv"'
    assert get("/v1/days/0001-01-01").json()["slots"] == get("/v1/days/9999-12-31").json()["slots"] == []


def test_bad_requests_get_a_sentence(world, served):
    get, slot, key = served(), world.stage.next_slot(), "0x" + "ab" * 32
    assert get(f"/v1/slots/{slot}").json()["summary"]["state"] == "open"
    for path, status, words in [
        ("/v1/slots/5", 404, "has no slot 5: so far its slots are"),
        (f"/v1/slots/{10**30}/record", 404, "has no slot"),
        (f"/v1/slots/{slot}/record", 404, "is open and has no result"),
        ("/v1/slots/noon", 422, "slot: "),
        ("/v1/peers/9", 404, "Give an id from 1 to 4"),
        ("/v1/peers/bob/statement.csv", 404, "has no peer"),
        (f"/v1/peers/{key}", 404, "no peer of that name"),
        ("/v1/slots?limit=0", 422, "limit: "),
        ("/v1/slots?cursor=x", 422, "is not a cursor"),
        ("/v1/peers/1/orders?cursor=x", 422, "is not an order's id"),
        ("/v1/days/2027-02-30", 422, "day: "),
        ("/v1/peers/1/statement.csv?from=2027-01-02&to=2027-01-01", 422, "is empty"),
    ]:
        answer = get(path)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text


def test_an_index_that_is_deleted_meanwhile_is_reported(served, tmp_path):
    get = served()
    next(tmp_path.glob("dashboard/*.sqlite")).unlink()
    answer = get("/v1/status")
    assert (answer.status_code, "--rebuild" in answer.json()["detail"]) == (503, True)


def test_openapi_describes_every_route(served):
    described = served()("/openapi.json").json()
    assert len(described["paths"]) == 13
    assert all(
        path.startswith("/v1/") and item["get"]["description"] for path, item in described["paths"].items()
    )
    assert described["components"]["schemas"]["Totals"]["properties"]["saving_nano"]["type"] == "integer"
