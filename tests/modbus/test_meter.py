"""`pqmon run` and `pqmon modbus`, read by pysunspec2 and mbpoll."""

import math
import re
import socket
import struct
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pqmon import Analyzer, load_config
from pqmon.modbus.meter import Meter
from pqmon.modbus.run import registers
from pqmon.modbus.server import MOST_CLIENTS
from tests.service.measured import Site
from tests.store.made import wait_until
from tests.support import free_port, program, run_pqmon

PLANT = {
    "site": "hall 2",
    "store__directory": None,
    "grid__wiring": "wye",
    "source__frequency_hz": 50.2,
    "source__voltage_pct": [100, 98, 103],
    "source__harmonics_pct": {5: 3},
    "source__current_a": [10, 20, 30],
    "source__current_lag_deg": 30,
}
VOLTS, AMPERES = 230 * np.array([1, 0.98, 1.03]), np.array([10, 20, 30])
NO_LONG = 2**32 - 1


def serve(site):
    site.port = site.settings["modbus.port"] = free_port()
    site.start("modbus")
    wait_until(lambda: "serving" in site.log("modbus"))
    return site


def connect(site):
    return socket.create_connection(("127.0.0.1", site.port), timeout=60)


def frame(request, unit=1):
    return struct.pack(">HHHB", 77, 0, len(request) + 1, unit) + request


def ask(client, request, unit=1):
    client.sendall(frame(request, unit))
    transaction, _, length, _ = struct.unpack(">HHHB", client.recv(7))
    assert transaction == 77
    return client.recv(length - 1)


def read(site, address, layout):
    with connect(site) as client:
        reply = ask(client, struct.pack(">BHH", 3, address, struct.calcsize(f">{layout}") // 2))
    values = struct.unpack(f">{layout}", reply[2:])
    return values if len(values) > 1 else values[0]


def scanned(site):
    device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=site.port, timeout=60)
    device.scan()
    device.close()
    return device


def mbpoll(site, *words):
    command = [program("mbpoll", "mbpoll"), "-1", "-0", "-B", "-o", "10", "-p", str(site.port), *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("plant"), **PLANT) as site:
        site.start("run")
        serve(site)
        wait_until(lambda: read(site, 40216, "f") >= 0 and read(site, 40194, "I") == 0)
        yield site


def test_pysunspec2_finds_a_wye_meter_with_the_right_readings(plant):
    device = scanned(plant)
    common, meter = device.models[1][0], device.models[213][0]
    assert (common.Mn.value, common.Opt.value, common.DA.value) == ("pqmon", "hall 2", 1)
    true_rms = VOLTS * math.hypot(1, 0.03)
    expected = {
        "Hz": 50.2,
        "A": 60,
        "AphC": 30,
        "PhVphB": true_rms[1],
        "PhV": true_rms.mean(),
        "PPVphBC": math.sqrt(VOLTS[1] ** 2 + VOLTS[2] ** 2 + VOLTS[1] * VOLTS[2]),
        "W": VOLTS @ AMPERES * math.cos(math.pi / 6),
        "VAphA": true_rms[0] * 10,
        "VARphC": VOLTS[2] * 30 / 2,
        "PFphB": math.cos(math.pi / 6) / math.hypot(1, 0.03),
        "TotWhExp": 0,
        "Evt": 0,
    }
    assert {name: meter.points[name].value for name in expected} == pytest.approx(expected, rel=1e-3)
    assert meter.TotWhImp.value > 0
    assert meter.TotVAhImp.value is None and meter.TotWhImpPhA.value is None


def test_mbpoll_reads_our_block_and_may_not_write(plant):
    lines = mbpoll(plant, "-t", "3:float", "-r", "40204", "-c", "20", "127.0.0.1").stdout
    values = {int(address): float(text) for address, text in re.findall(r"\[(\d+)\]:\s+(\S+)", lines)}
    assert values[40204] == pytest.approx(3, abs=0.01) and values[40216] < 0.1
    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    assert values[40222] == pytest.approx(100 * abs(VOLTS @ turns) / VOLTS.sum(), rel=1e-2)
    assert math.isnan(values[40238])  # no Plt yet
    assert read(plant, 40200, "2sHHH") == (b"PQ", 1, 40286 - 40203, 2)
    assert "Illegal function" in mbpoll(plant, "-r", "40000", "127.0.0.1", "1").stderr


@pytest.mark.parametrize(
    ("request_hex", "unit", "reply_hex"),
    [
        ("03 9c40 0002", 255, "03 04 53756e53"),
        ("03 9c40 0002", 2, "83 0b"),
        ("10 9c40 0001 02 0000", 1, "90 01"),
        ("2b 0e 01 00", 1, "ab 01"),
        ("03 9c3f 0002", 1, "83 02"),
        ("03 9d5d 0002", 1, "83 02"),
        ("03 9c40 007e", 1, "83 03"),
        ("03 9c40 0000", 1, "83 03"),
        ("03 9c", 1, "83 03"),
        ("04", 1, "84 03"),
    ],
)
def test_a_request_gets_the_protocols_answer_and_the_connection_goes_on(plant, request_hex, unit, reply_hex):
    with connect(plant) as client:
        for _ in range(2):
            assert ask(client, bytes.fromhex(request_hex), unit) == bytes.fromhex(reply_hex)


def test_idle_halting_and_greedy_clients_starve_no_other(plant):
    request = bytes.fromhex("03 9c40 007d")
    with ExitStack() as clients:
        plc, greedy, browser = (clients.enter_context(connect(plant)) for _ in range(3))
        first = ask(plc, request)[:6]
        greedy.sendall(frame(request) * 500)  # and it reads none of the replies
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert browser.recv(1) == b""
        for count in range(2 * MOST_CLIENTS):
            clients.enter_context(connect(plant)).sendall(frame(request)[: count % 9])
        assert read(plant, 40000, "4s") == b"SunS"
        assert ask(plc, request)[:6] == first
    assert "Traceback" not in plant.log("modbus")


def test_a_port_in_use_is_named(plant):
    done = run_pqmon(
        "modbus", "--port", plant.port, "--set", f"publish.endpoint={plant.settings['publish.endpoint']}"
    )
    assert done.returncode == 1 and "set modbus.port" in done.stderr


def test_events_staleness_and_energy_through_a_restart(tmp_path):
    sags = [{"kind": "sag", "start_s": 1, "duration_s": 0.3, "magnitude_pct": 40}]
    sags.append({"kind": "sag", "start_s": 6, "duration_s": 999, "magnitude_pct": 70})
    with Site(tmp_path, source__current_a=100, source__speed=3, source__disturbances=sags) as site:
        serve(site)
        assert math.isnan(read(site, 40096, "f")) and read(site, 40244, "I") == NO_LONG
        began, daemon = time.time(), site.start("run")
        wait_until(lambda: read(site, 40248, "I") == 2 and read(site, 40138, "f") > 0)
        assert read(site, 40194, "I") == 1 << 3
        daemon.kill()
        energy_wh = read(site, 40138, "f")
        wait_until(lambda: math.isnan(read(site, 40096, "f")) and read(site, 40203, "H") == 0)
        assert math.isnan(read(site, 40138, "f")) and read(site, 40194, "I") == NO_LONG

        site.settings["source.disturbances"] = sags[:1]
        site.start("run")
        assert wait_until(lambda: (wh := read(site, 40138, "f")) > 0 and wh) >= energy_wh
        wait_until(lambda: read(site, 40248, "I") == 3 and read(site, 40194, "I") == 0)
        wait_until(lambda: abs(read(site, 40278, "f") - 0.3) < 0.03)
        assert began < read(site, 40270, "I") < time.time() + 60
        assert read(site, 40280, "f") == pytest.approx(0.4 * 230, rel=0.02)


@pytest.mark.parametrize(
    ("wiring", "angles_deg", "model", "to_neutral", "between_lines"),
    [
        ("single-phase", [0], 211, [230, 230, math.nan, math.nan], [math.nan] * 4),
        ("split-phase", [0, 180], 212, [230, 230, 230, math.nan], [460, 460, math.nan, math.nan]),
        ("delta", [0, -120], 214, [math.nan] * 4, [230] * 4),
    ],
)
def test_each_wiring_has_its_model_and_voltages(wiring, angles_deg, model, to_neutral, between_lines):
    channels = {f"channels.U{n}.input": n for n in range(1, len(angles_deg) + 1)}
    config, meter = load_config(None, {"grid.wiring": wiring, **channels}), Meter()
    angle = 2 * np.pi * 50 * np.arange(3200)[:, None] / 3200 + np.radians(angles_deg)
    for record in Analyzer(config, 3200).process(230 * np.sqrt(2) * np.sin(angle)):
        meter.take(record)
    meter.take(
        record | {"topic": "status.heartbeat", "channels": {}, "source": {"state": "running"}, "store": None}
    )
    image = registers(meter, config)
    found = struct.unpack(">8f", image[160:192])
    assert struct.unpack(">HH", image[140:144]) == (model, 124)
    assert found == pytest.approx(to_neutral + between_lines, rel=1e-3, nan_ok=True)


class Fed:
    """A meter on simulated time, which hears a real analyzer."""

    def __init__(self, store):
        self.now_s, self.store, self.config = 0, store, load_config(None, {})
        self.meter, self.analyzer = Meter(lambda: self.now_s), Analyzer(self.config, 800)

    def second(self, share, *, heard=True, cursor=None):
        """Gives the event bits and the count of sags."""
        self.now_s += 1
        records = self.analyzer.process(share * 230 * np.sqrt(2) * np.sin(np.pi * np.arange(800) / 8))
        beat = {"topic": "status.heartbeat", "channels": {}, "source": {"state": "running"}}
        for record in [*records, records[0] | beat | {"store": self.store}] * heard:
            self.meter.take(record)
        self.meter.note_cursor(cursor)
        return struct.unpack(">I104xI", registers(self.meter, self.config)[388:500])


def test_without_a_store_an_outage_that_began_before_the_server_does_not_read_as_healthy():
    fed = Fed(store=None)
    fed.second(0, heard=False)
    assert [fed.second(share)[0] for share in (0, 1, 0)] == [NO_LONG, 0, 1 << 2 | 1 << 3]


def test_counts_do_not_freeze_when_catch_up_stalls():
    fed = Fed(store={"cursor": 5, "energy": None})
    assert fed.second(1, cursor=5) == (0, 0)
    fed.store["cursor"] = 9
    assert [fed.second(1, cursor=5) for _ in range(3)][-1] == (NO_LONG, NO_LONG)
    assert fed.second(1, cursor=9) == (0, 0)
