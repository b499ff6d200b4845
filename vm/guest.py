"""A booted Debian under QEMU's emulation: one core, 512 MB and no network."""

import base64
import json
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CONFIG = "/etc/pqmon/pqmon.toml"
SIMULATOR = """
[source]
type = "simulator"
sample_rate = 3200
repeat_s = 4
disturbances = [{ kind = "sag", start_s = 1 }]
"""
PATIENCE_S = 600
SLOW_S = 3600
"""For unpacking the package and compiling the kernels."""


@dataclass
class Done:
    status: int
    out: str
    err: str


class Guest:
    """`folder` gets the console's log and the records. Its `share` is /share in the guest."""

    def __init__(self, root, disk, folder):
        self.root, self.disk, self.folder = root, disk, folder
        self._sockets = tempfile.TemporaryDirectory(prefix="pqmon")  # a socket's path must be short
        self.uart = f"{self._sockets.name}/uart"
        self._qemu = None
        self.records = []
        """What the daemon has published since `forget`, each with the time at which it was `seen`."""
        self._tap = (folder / "records.jsonl").open("w+")
        self._half_line = ""

    def __enter__(self):
        try:
            self.boot()
        except BaseException:
            self.cut_power()
            raise
        return self

    def __exit__(self, *_):
        self.cut_power()
        self._tap.close()
        self._sockets.cleanup()

    def boot(self):
        agent = Path(self._sockets.name, "agent")
        agent.unlink(missing_ok=True)
        [kernel], [initrd] = self.root.glob("boot/vmlinuz-*"), self.root.glob("boot/initrd.img-*")
        options = {
            "-m": ["512"],
            "-cpu": ["Nehalem"],  # the oldest that numpy's wheels take; emulating AVX is slow
            "-accel": ["tcg"],
            "-nic": ["none"],
            "-display": ["none"],
            "-kernel": [kernel],
            "-initrd": [initrd],
            "-append": [
                "root=/dev/vda rootfstype=ext4 rootwait console=ttyS0 quiet tsc=reliable no_timer_check "
                "mitigations=off init_on_alloc=0 norandmaps "  # at fixed addresses, translated code is reused
                f"systemd.show_status=1 systemd.default_timeout_start_sec={PATIENCE_S}"
            ],
            # What the guest has flushed outlives QEMU in the host's page cache, so the host need not sync.
            "-drive": [f"file={self.disk},if=virtio,format=qcow2,cache=unsafe"],
            "-virtfs": [f"local,path={self.folder}/share,mount_tag=share,security_model=none,readonly=on"],
            "-chardev": [
                f"socket,id=agent,path={agent}",
                f"socket,id=uart,path={self.uart},server=on,wait=off",
                f"file,id=console,path={self.folder}/console.log,append=on",
                f"file,id=tap,path={self._tap.name},append=on",
            ],
            "-serial": ["chardev:console", "chardev:uart"],
            "-device": [
                "virtio-rng",
                "virtio-serial",
                "virtserialport,chardev=agent,name=agent",
                "virtserialport,chardev=tap,name=tap",
            ],
        }
        arguments = [
            str(word) for name, values in options.items() for value in values for word in (name, value)
        ]
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(agent))
            listener.listen()
            listener.settimeout(60)
            self._qemu = subprocess.Popen(
                ["qemu-system-x86_64", "-nodefaults", "-no-reboot", *arguments], stdin=subprocess.DEVNULL
            )
            self._agent = listener.accept()[0]
        self._replies = self._agent.makefile()
        self._agent.settimeout(PATIENCE_S)
        assert self._replies.readline() == "ready\n", f"no boot; see {self.folder}/console.log"

    def cut_power(self):
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._qemu = None

    def shut_down(self):
        self.run("systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1 systemctl poweroff")
        self._qemu.wait(PATIENCE_S)
        self._qemu = None

    def attempt(self, script, seconds=PATIENCE_S):
        """Run a bash script as root."""
        self._agent.settimeout(seconds + 60)
        self._agent.sendall(b"%d %s\n" % (seconds, base64.b64encode(script.encode())))
        status, *texts = self._replies.readline().split(",")
        done = Done(int(status), *(base64.b64decode(text).decode(errors="replace") for text in texts))
        print(f"{time.strftime('%T')} # {script}\n{done.out[-3000:]}{done.err[-3000:]}", end="", flush=True)
        return done

    def run(self, script, seconds=PATIENCE_S):
        done = self.attempt(script, seconds)
        assert done.status == 0, f"status {done.status}: {script}\n{done.out[-3000:]}{done.err[-3000:]}"
        return done.out.strip()

    def configure(self, sections):
        self.run(f"cat >{CONFIG} <<'END'\n[store]\ndirectory = '/var/lib/pqmon'\n{sections}\nEND\nsync")

    def start(self, sections):
        self.configure(sections)
        self.run("systemctl start pqmon")

    def show(self, name, unit="pqmon"):
        return self.run(f"systemctl show --value --property={name} {unit}")

    def log_of_this_run(self):
        return self.run(f"journalctl --sync; journalctl _SYSTEMD_INVOCATION_ID={self.show('InvocationID')}")

    def until(self, script):
        self.run(f"until {script}; do sleep 2; done")

    def read_records(self):
        *lines, self._half_line = (self._half_line + self._tap.read()).split("\n")
        for line in filter(None, lines):
            try:
                self.records.append(json.loads(line))
            except ValueError:
                print(f"cut off: {line[:80]}")

    def forget(self):
        self.read_records()
        self.records = []

    def of(self, prefix):
        self.read_records()
        return [record for record in self.records if record["topic"].startswith(prefix)]

    def wait_for(self, prefix, accept=lambda record: True, count=1):
        """The next `count` records of this kind."""
        before, deadline_s = len(self.of(prefix)), time.monotonic() + PATIENCE_S
        while len(found := list(filter(accept, self.of(prefix)[before:]))) < count:
            assert time.monotonic() < deadline_s, f"no such {prefix}; the last: {self.of(prefix)[-1:]}"
            time.sleep(0.05)
        return found[:count]

    def until_source_is(self, state):
        return self.wait_for("status.heartbeat", lambda beat: beat["source"]["state"] == state)[0]

    def stored(self, topics):
        lines = self.run(f"pqmon export -c {CONFIG} --format jsonl --topics {topics}").splitlines()
        return [json.loads(line) for line in lines]
