"""An install by pip is taken over, and the package is upgraded and removed."""

import os
import re
import subprocess

from vm.guest import CONFIG, SIMULATOR, SLOW_S


def next_version(share, scratch):
    """The same package with a higher number, and one kernel that must be compiled anew."""
    subprocess.run(["dpkg-deb", "--raw-extract", share / "pqmon.deb", scratch], check=True)
    control = scratch / "DEBIAN" / "control"
    control.write_text(re.sub("(?m)^Version: .*", r"\g<0>+next", control.read_text()))
    [kernel] = scratch.glob("opt/pqmon/lib/*/site-packages/pqmon/dsp/sogi.py")
    os.utime(kernel)
    subprocess.run(["dpkg-deb", "-Zzstd", "-z1", "--build", scratch, share / "next.deb"], check=True)
    subprocess.run(["rm", "-r", scratch], check=True)


def assert_restarted_with_config_and_store(guest, install, figures, name):
    [sag] = guest.wait_for("event.sag")
    config = guest.run(f"cat {CONFIG}")
    said = guest.run(install, SLOW_S)
    guest.wait_for("event.sag", lambda each: each["run"] != sag["run"])
    assert guest.run(f"cat {CONFIG}") == config
    records = guest.stored("event,status.run")
    assert sag["id"] in [record.get("id") for record in records]
    _, stop, start = (record for record in records if record["topic"] == "status.run")
    assert (stop["state"], start["state"]) == ("stop", "start")
    figures[f"not measuring during {name}"] = f"{start['time'] - stop['time']:.0f} s"
    log = guest.log_of_this_run()
    assert "ready" in log and "compiling" not in log
    return said


def test_upgrade(guest, tmp_path, figures):
    next_version(guest.folder / "share", tmp_path / "next")
    guest.start(SIMULATOR)
    guest.run("systemctl start pqmon-modbus")
    pid = guest.show("MainPID", "pqmon-modbus")
    said = assert_restarted_with_config_and_store(
        guest, "apt install -y /share/next.deb", figures, "an upgrade"
    )
    assert "pqmon init" not in said
    assert guest.show("MainPID", "pqmon-modbus") not in ("0", pid)
    assert guest.show("ActiveState", "pqmon-web") == "inactive"


def test_removal_and_taking_over_an_install_by_pip(guest, figures):
    guest.start(SIMULATOR)
    guest.wait_for("event.sag")
    guest.run("""
        mkdir /root/kept
        cp -al /opt/pqmon /root/kept/venv
        cp -a /var/cache/pqmon /root/kept/cache
        cp /lib/systemd/system/pqmon{,-web}.service /root/kept/
        apt remove -y pqmon
    """)
    assert guest.run("systemctl list-units --no-legend --state=active,failed 'pqmon*'") == ""
    guest.run(f"[ ! -e /opt/pqmon -a -s {CONFIG} ]")
    assert "is kept" in guest.run("apt purge -y pqmon")
    guest.run("[ ! -e /etc/pqmon -a -s /var/lib/pqmon/pqmon.db ]; ! ls /etc/systemd/system/*/pqmon*")

    # What the steps for pip leave, with a library of the user's own and a unit that they have edited.
    guest.run("""
        rm -r /var/lib/pqmon/*
        mkdir -p /opt
        mv /root/kept/venv /opt/pqmon
        mv /root/kept/cache /var/cache/pqmon
        touch "$(echo /opt/pqmon/lib/*/site-packages)/mine.py"
        ln -s /opt/pqmon/bin/pqmon /usr/local/bin/
        mkdir /etc/pqmon
        cp /root/kept/*.service /etc/systemd/system/
        echo '# mine' >>/etc/systemd/system/pqmon-web.service
        systemctl enable pqmon
    """)
    guest.start(SIMULATOR)
    said = assert_restarted_with_config_and_store(
        guest, "apt install -y /share/pqmon.deb", figures, "a takeover"
    )
    assert "/etc/systemd/system/pqmon-web.service has changes of yours" in said
    assert guest.show("FragmentPath") == "/lib/systemd/system/pqmon.service"
    guest.run("""
        [ -e /etc/systemd/system/multi-user.target.wants/pqmon.service -a ! -L /usr/local/bin/pqmon ]
        ls /opt/pqmon.pip/lib/*/site-packages/mine.py
        [ ! -e /opt/pqmon/lib/*/site-packages/mine.py ]
    """)
    assert guest.attempt(f"runuser -u nobody -- cat {CONFIG}").status != 0
