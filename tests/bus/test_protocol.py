"""The catch-up socket, as a client in another language sees it."""

import msgpack
import pytest
import zmq

from pqmon import PqmonError, subscribe
from pqmon.bus import server
from tests.bus.station import Station, plain_socket
from tests.store.made import T0, THREE_PHASES


def test_pages_hold_stored_and_waiting_records_once_and_in_order(station):
    sent = station.events(5) + station.send([station.run.aggregate("aggregate.2h", -7200)])
    station.recorder.flush()
    sent += station.send([station.run.frequency(n) for n in range(4)])

    pages = [station.ask({"request": "records", "limit": 4})]
    while pages[-1]["more"]:
        pages.append(station.ask({"request": "records", "limit": 4, "after": pages[-1]["cursor"]}))
    assert [page["records"] for page in pages] == [sent[:4], sent[4:8], sent[8:]]
    assert pages[-1]["cursor"] == sent[-1]["cursor"]


def test_a_time_and_topics_narrow_the_reply(station):
    events = station.events(4)
    station.send([station.run.frequency(3)])
    station.recorder.flush()
    assert (
        station.ask({"request": "records", "since": T0 + 2, "topics": ["event.s"]})["records"] == events[2:]
    )
    assert station.ask({"request": "records", "since": 2**64 - 1})["records"] == []


def test_a_page_is_bounded_in_bytes(station):
    station.send([station.run.aggregate("aggregate.10min", n, THREE_PHASES) for n in range(100)])
    page = station.ask({"request": "records"})
    assert page["more"]
    assert len(msgpack.packb(page)) < 1.1 * server.PAGE_BYTES


def test_a_dealer_needs_no_empty_frame(station):
    events = station.events(1)
    with plain_socket(zmq.DEALER) as client:
        client.connect(station.catch_up)
        client.send(msgpack.packb({"request": "records"}))
        assert msgpack.unpackb(client.recv())["records"] == events


BAD_REQUESTS = [
    ([b""], "no msgpack map"),
    ([b'{"request": "records"}'], "no msgpack map"),
    ([b"\x91" * 4000], "no msgpack map"),
    ([b"\xdd\xff\xff\xff\xff"], "no msgpack map"),
    ([[1, 2]], "no msgpack map"),
    ([bytes(5_000_000)], "at most 4096 bytes"),
    ([{"request": "records"}, b"more"], "2 frame"),
    ([{}], "use 'records' or 'capture'"),
    ([{"request": "records", "cursor": 5}], "use after, since"),
    ([{"request": "records", "after": -1}], "after is -1"),
    ([{"request": "records", "after": True}], "after is True"),
    ([{"request": "records", "since": float("nan")}], "since is nan"),
    ([{"request": "records", "topics": "event"}], "a list of topic prefixes"),
    ([{"request": "records", "limit": 0}], "limit is 0"),
    ([{"request": "capture", "name": ".."}], "no capture"),
    ([{"request": "capture", "name": "../pqmon.db"}], "no capture"),
    ([{"request": "capture", "name": 7}], "name is 7"),
]


def test_a_bad_request_gets_an_error_and_harms_nothing(station):
    events = station.events(2)
    for frames, message in BAD_REQUESTS:
        assert message in station.ask(*frames)["error"]
    assert station.ask({"request": "records"})["records"] == events


def test_a_client_that_never_reads_its_replies_blocks_no_other(station):
    events = station.events(100)
    with plain_socket(zmq.DEALER) as deaf:
        deaf.rcvhwm, deaf.rcvbuf = 1, 4096
        deaf.connect(station.catch_up)
        for _ in range(200):
            deaf.send(msgpack.packb({"request": "records"}))
        for _ in range(20):
            assert station.ask({"request": "records"})["records"] == events


def test_a_capture_comes_in_pieces_and_nothing_beside_it(station, tmp_path):
    name = station.events(1)[0]["capture"]
    files = {f"{name}.cfg": b"text", f"{name}.dat": bytes(range(256)) * 5000}
    (folder := tmp_path / "captures" / name).mkdir(parents=True)
    for file_name, data in files.items():
        (folder / file_name).write_bytes(data)
    (folder / "link").symlink_to(tmp_path / "pqmon.db")

    with subscribe(station.endpoint, catch_up=station.catch_up) as records:
        assert records.fetch_capture(name) == files
        with pytest.raises(PqmonError, match="no capture 'other'"):
            records.fetch_capture("other")
    for fields in ({"file": "../../pqmon.db"}, {"file": "link"}, {"file": f"{name}.cfg", "offset": 5}):
        assert "error" in station.ask({"request": "capture", "name": name, **fields})


def test_the_catch_up_port_gives_way_to_another_program(tmp_path):
    with Station(tmp_path / "a") as first:
        endpoint, usual = first.endpoint, first.catch_up
    with (
        Station(tmp_path / "b", publish__endpoint=usual),
        Station(tmp_path / "a", publish__endpoint=endpoint) as second,
        subscribe(endpoint, "event", cursor=0) as records,
    ):
        assert second.catch_up != usual
        events = second.events(2)
        assert second.take(records, 2) == events
