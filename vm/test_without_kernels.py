"""The first start as a user has it. Under emulation this is the longest scenario by far."""

import time

from vm.guest import SIMULATOR, SLOW_S


def test_first_start(guest, figures):
    guest.configure(SIMULATOR)
    guest.run("""
        rm -r /var/cache/pqmon
        changes=/run/systemd/system.control/pqmon.service.d
        mkdir -p $changes
        printf '[Service]\\nTimeoutStartSec=3min\\n' >$changes/impatient.conf
        systemctl daemon-reload
    """)
    began_s = time.monotonic()
    guest.run("systemctl start --no-block pqmon")
    guest.until("systemctl show -p StatusText pqmon | grep 'compiling the kernels'")
    guest.run("systemctl start pqmon", SLOW_S)
    figures["first start, which compiles the kernels"] = f"{time.monotonic() - began_s:.0f} s"
    guest.wait_for("event.sag")
    assert guest.show("NRestarts") == "0"

    guest.run("systemctl restart pqmon")
    log = guest.log_of_this_run()
    assert "ready" in log and "compiling" not in log
