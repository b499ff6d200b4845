"""A PulseAudio server of the test's own, whose null sink stands in for a sound card."""

import os
import subprocess
import tempfile
import time

from tests.support import program


class AudioServer:
    def __init__(self):
        self._pulseaudio = program("pulseaudio", "pulseaudio")
        self._paplay = program("paplay", "pulseaudio-utils")
        self._pactl = program("pactl", "pulseaudio-utils")
        self._home = tempfile.TemporaryDirectory(prefix="pulse")  # tmp_path is too long for a socket
        home = self._home.name
        self.environment = {
            **os.environ,
            "HOME": home,
            "XDG_CONFIG_HOME": home,
            "XDG_RUNTIME_DIR": home,
            "PULSE_SERVER": f"unix:{home}/pulse/native",
        }
        self._processes = []

    def start(self):
        sink = "module-null-sink sink_name=mains rate=48000 format=float32le"
        options = ["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"]
        server = self._spawn(self._pulseaudio, *options, "-L", "module-native-protocol-unix", "-L", sink)
        while self._spawn(self._pactl, "set-default-source", "mains.monitor").wait():
            assert server.poll() is None, "pulseaudio did not start"
            time.sleep(0.05)
        return server

    def play(self, path):
        return self._spawn(self._paplay, "-d", "mains", path)

    def kill(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def close(self):
        self.kill()
        self._home.cleanup()

    def _spawn(self, *command):
        self._processes.append(subprocess.Popen(command, env=self.environment, stderr=subprocess.DEVNULL))
        return self._processes[-1]
