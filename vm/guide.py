"""The steps of docs/raspberry-pi.md, as its reader types them, with snd-aloop for the sound card."""

import shlex
import time
from contextlib import contextmanager

from vm import mains
from vm.guest import CONFIG, SLOW_S

RATE = 8000  # the guide's 48,000 would fill the emulated core


def as_admin(command):
    return f"runuser -l admin -c {shlex.quote(command)}"


def follow(guest, figures):
    @contextmanager
    def timed(name):
        began_s = time.monotonic()
        yield
        figures[name] = f"{time.monotonic() - began_s:.0f} s"

    with timed("apt install"):
        said = guest.run(as_admin("cd /share && sudo apt install -y ./pqmon.deb"), SLOW_S)
    assert "sudo systemctl enable --now pqmon" in said and "adduser $USER pqmon" in said
    assert guest.run("systemctl list-units --no-legend 'pqmon*'") == ""
    assert guest.run(f"stat -c '%a %U:%G' {CONFIG}") == "640 root:pqmon"
    completed = guest.run("""
        . /usr/share/bash-completion/completions/pqmon
        COMP_WORDS=(pqmon cal) COMP_CWORD=1
        _pqmon_completion pqmon
        echo "${COMPREPLY[@]}"
    """)
    assert completed == "calibrate"

    guest.run("systemctl enable --now tap; modprobe snd-aloop")
    mains.play(guest, RATE)
    assert "Loopback: PCM (hw:*,1)" in guest.run(as_admin("pqmon devices"))
    device = "--device 'Loopback: PCM (hw:*,1)'"
    guest.run(as_admin(f"sudo pqmon init {CONFIG} --force --store /var/lib/pqmon --site home {device}"))
    guest.run(f"sed -i 's/^sample_rate = 48000/sample_rate = {RATE}/' {CONFIG}")
    assert guest.run(f"stat -c '%a %U:%G' {CONFIG}") == "640 root:pqmon"

    probe = as_admin(f"sudo pqmon check -c {CONFIG} --probe")
    assert "calibrate" in guest.attempt(probe).out
    _without_a_loss(guest, as_admin(f"sudo pqmon calibrate -c {CONFIG} U1={mains.VOLTS} --write"))
    assert "Nothing is amiss." in _without_a_loss(guest, probe)

    mains.play(guest, RATE, mains.with_a_sag)
    guest.run("cp -r /share/kernels /var/cache/pqmon")  # test_without_kernels.py waits for the compiler
    with timed("start, with the kernels compiled"):
        guest.run(as_admin("sudo systemctl enable --now pqmon"), SLOW_S)
    mains.assert_sags_are_measured(guest)
    assert guest.show("NRestarts") == "0"


def _without_a_loss(guest, command):
    """A busy host can make the emulated card lose samples, which these commands rightly refuse."""
    for _ in range(4):
        done = guest.attempt(command)
        if done.status == 0:
            break
    assert done.status == 0, done.out + done.err
    return done.out
