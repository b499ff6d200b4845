import msgpack
import pytest
import zmq

from pqmon import ConfigError, PqmonError, subscribe
from pqmon.bus import Publisher
from pqmon.config.outputs import PublishSettings
from tests.bus.station import plain_socket
from tests.store.made import Run, wait_until


def publisher_on(endpoint):
    return Publisher(PublishSettings(endpoint=endpoint))


@pytest.fixture
def publisher():
    with publisher_on("tcp://127.0.0.1:*") as publisher:
        yield publisher


def join(publisher, client):
    client.connect(publisher.endpoint)
    client.subscribe("")
    wait_until(lambda: publisher.send(Run().record("hello", 0)) or client.poll(10))


def received(client):
    while True:
        topic, payload = client.recv_multipart()
        if topic != b"hello":
            yield topic, msgpack.unpackb(payload)


def test_a_plain_subscriber_gets_topic_and_map(publisher):
    with plain_socket(zmq.SUB) as client:
        join(publisher, client)
        publisher.send(event := Run().start(1))
        assert next(received(client)) == (b"event.sag", event)


def test_a_stalled_subscriber_holds_up_nobody_and_can_tell_what_it_missed(publisher):
    run, count = Run(), 8000
    with plain_socket(zmq.SUB) as stalled, plain_socket(zmq.SUB) as keen:
        stalled.rcvhwm, stalled.rcvbuf = 2, 4096
        join(publisher, stalled)
        join(publisher, keen)
        keen_records = received(keen)
        for seq in range(count):  # 40 MB, far more than the kernel's buffers take
            publisher.send(run.record("measurement.waveform", seq, samples=bytes(5000)))
            assert next(keen_records)[1]["seq"] == seq

        kept = []
        for _, record in received(stalled):
            if record["seq"] >= count:
                break
            kept.append(record)
            if len(kept) > 1500:  # once there is room again, a new record marks the end
                publisher.send(run.record("measurement.waveform", count))
    assert len(kept) < count / 2, "the queue is bounded, so the memory is"
    assert [each["time"] - run.start_time for each in kept] == list(range(len(kept))), (
        "its age shows in `time`"
    )


def test_unsent_records_do_not_hang_a_stop(publisher):
    with plain_socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf = 1, 4096
        join(publisher, stalled)
        for _ in range(100):
            publisher.send(Run().record("measurement.waveform", 0, samples=bytes(200_000)))
        publisher.close()
        publisher_on(publisher.endpoint).close()  # raises if the port is still held


@pytest.mark.parametrize("endpoint", ["tcp://localhost:*", "ipc://{}/bus"])
def test_an_endpoint_in_use_is_refused_and_its_owner_goes_on(tmp_path_factory, endpoint):
    with publisher_on(endpoint.format(tmp_path_factory.mktemp("p"))) as first:
        with pytest.raises(PqmonError, match="already in use"):
            publisher_on(first.endpoint)
        event = Run().start(0)
        with subscribe(first.endpoint) as records:
            assert wait_until(lambda: first.send(event) or records.receive(0.01)) == event


def test_a_file_at_an_ipc_path_is_not_deleted(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(ConfigError, match=r"publish\.endpoint .* cannot listen"):
        publisher_on(f"ipc://{path}")
    assert path.read_text() == "mine"


@pytest.mark.parametrize("host", ["192.0.2.1", "wlan7"])
def test_an_address_that_is_not_up_is_a_failure_after_which_the_unit_tries_again(host):
    with pytest.raises(PqmonError, match="not an address of this machine, or not yet") as raised:
        publisher_on(f"tcp://{host}:5556")
    assert raised.value.exit_status == 1
