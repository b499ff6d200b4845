"""The units under a real systemd."""

import json
import struct

from vm import mains, stages
from vm.guest import CONFIG, SIMULATOR
from vm.guide import as_admin
from vm.test_sensors import SOUND_CARD

HELPERS = sorted(path.name for path in (stages.HERE.parent / "systemd").glob("pqmon-*.service"))


def test_watchdog_ends_a_stuck_daemon(guest):
    guest.start(SIMULATOR)
    [before] = guest.wait_for("event.sag")
    guest.run(f"kill -STOP {guest.show('MainPID')}")
    guest.wait_for("event.sag", lambda sag: sag["run"] != before["run"])
    assert guest.show("NRestarts") == "1"
    guest.run("journalctl -u pqmon | grep \"Failed with result 'watchdog'\"")
    assert max(gap["duration_s"] for gap in guest.stored("status.gap")) > 29


def test_refused_reload_shows_and_a_bad_config_is_not_tried_again(guest):
    guest.start(SIMULATOR)
    guest.configure(SIMULATOR + "[events]\nsag_pct = 120")
    guest.run("systemctl reload pqmon")
    guest.until("systemctl status pqmon | grep 'Status: .reload refused: .*sag_pct is 120'")
    guest.configure(SIMULATOR + "[events]\nsag_pct = 85")
    guest.run("systemctl reload pqmon")
    guest.wait_for("status.heartbeat", lambda beat: beat["limits"]["sag_pct"] == 85, 2)
    assert guest.show("StatusText") == "source running"

    guest.configure(SIMULATOR + "[events]\nsag_pct = 120")
    assert guest.attempt("systemctl restart pqmon").status != 0
    assert [guest.show(name) for name in ("ExecMainStatus", "SubState")] == ["2", "failed"]


def test_address_that_comes_up_late(guest):
    guest.configure(SIMULATOR + '[publish]\nendpoint = "tcp://192.0.2.1:5556"\n[web]\nhost = "192.0.2.1"')
    guest.run("systemctl start --no-block pqmon pqmon-web")
    for unit in "pqmon", "pqmon-web":
        guest.until(f"[ $(systemctl show --value -p NRestarts {unit}) != 0 ]")
    guest.run("ip address add 192.0.2.1/32 dev lo")
    guest.until("systemctl is-active pqmon && ss -ltn | grep 192.0.2.1:8556")
    guest.run("systemctl stop pqmon pqmon-web; ip address del 192.0.2.1/32 dev lo")


def test_stop_while_the_analysis_is_behind(guest, figures):
    guest.run("modprobe snd-aloop")
    mains.play(guest, 48000, lambda time_s: 0.5)
    guest.start(SOUND_CARD.replace("8000", "48000"))
    guest.wait_for("event.sag")
    guest.run("systemctl set-property --runtime pqmon CPUQuota=40%")
    guest.wait_for("status.heartbeat", lambda beat: beat["ring_fill_pct"] > 30)
    guest.run("systemctl set-property --runtime pqmon CPUQuota=; systemctl stop pqmon")
    assert guest.show("Result") == "success"
    records = guest.stored("event,status.run")
    assert [each["state"] for each in records if each["topic"] == "status.run"] == ["start", "stop"]
    states = [each["state"] for each in records if each["topic"] == "event.sag"]
    assert states.count("start") == states.count("end") > 0


def test_chrony_without_rtcsync_counts_as_synchronised(guest):
    guest.run("modprobe snd-aloop")
    mains.play(guest, 8000, mains.with_a_sag)
    guest.start(SOUND_CARD)
    [sag] = guest.wait_for("event.sag")
    assert "unsynced" in sag["flags"]
    recording = f"/var/lib/pqmon/captures/{sag['capture']}/{sag['capture']}.cfg"
    guest.until(f"[ -e {recording} ]")
    assert guest.run(f"tail -n 1 {recording}") == "F,0"

    guest.run("""
        run() {
            systemd-run --quiet --collect --unit="$1" \
                chronyd -d -u root "${@:2}" 'cmdport 0' 'bindcmdaddress /' "pidfile /run/$1.pid"
        }
        run time-server -x 'port 11123' 'local stratum 1' 'allow 127.0.0.1'
        run time-client 'server 127.0.0.1 port 11123 iburst minpoll 0 maxpoll 0' 'maxslewrate 1'
    """)
    guest.until("timedatectl | grep 'synchronized: yes'")
    guest.wait_for("status.heartbeat", lambda beat: beat["clock"]["synced"])
    time_error = 5  # what the kernel answers while STA_UNSYNC is set
    guest.run(f"python3 -c 'import ctypes; assert ctypes.CDLL(None).adjtimex(bytes(512)) == {time_error}'")
    guest.run("systemctl stop time-client time-server")


def test_administrator_reads_the_store_once_in_the_group(guest):
    guest.start(SIMULATOR)
    guest.wait_for("event.sag", count=4)
    export = as_admin(f"pqmon export -c {CONFIG} --topics event")
    for command in export, as_admin("pqmon export --set store.directory=/var/lib/pqmon"):
        assert "sudo adduser $USER pqmon" in guest.attempt(command).err
    guest.run(as_admin("sudo adduser $USER pqmon"))
    assert "event.sag" in guest.run(export)
    guest.run("systemctl stop pqmon")
    assert "event.sag" in guest.run(export)
    guest.run(as_admin(f"pqmon report -c {CONFIG} -o report.html && grep -c 'EN 50160' report.html"))


def test_every_unit_works_at_once(guest, figures):
    guest.run("rm -f /run/told; systemd-run --quiet --collect --unit=webhook python3 /vm/webhook.py")
    guest.start(SIMULATOR + '[mqtt]\nhost = "127.0.0.1"\n[alert]\nurls = ["json://127.0.0.1:8000/"]')
    guest.run(f"systemctl start {' '.join(HELPERS)}")

    guest.until("grep -s Sag /run/told")
    get = "import sys, urllib.request as web; print(web.urlopen(sys.argv[1]).read().decode())"
    guest.until(f"python3 -c '{get}' http://127.0.0.1:8556/metrics 2>&1 | grep 'channel=.U1'")
    read_frequency = struct.pack(">3H2B2H", 1, 0, 6, 1, 3, 40096, 2)
    ask = "exec 3<>/dev/tcp/127.0.0.1/502; printf '%s' >&3; head -c 13 <&3 | od -An -tx1"
    guest.until("ss -ltn | grep 127.0.0.1:502")
    guest.wait_for("status.heartbeat", count=5)
    reply = bytes.fromhex(guest.run(ask % "".join(f"\\x{byte:02x}" for byte in read_frequency)))
    assert abs(struct.unpack(">f", reply[9:])[0] - 50) < 1
    guest.until("journalctl -u pqmon-mqtt | grep -i broker")  # there is none, and it keeps trying

    for unit in "pqmon.service", *HELPERS:
        assert [guest.show(name, unit) for name in ("SubState", "NRestarts")] == ["running", "0"], unit
    figures["memory left with every unit running"] = guest.run(
        "grep -Po 'MemAvailable: *\\K.*' /proc/meminfo"
    )
    guest.run("systemctl stop 'pqmon*' webhook")
    assert json.loads(guest.run("systemctl list-units --failed --output=json")) == []
