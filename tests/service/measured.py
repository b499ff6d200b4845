"""A real `pqmon run` on the simulator, and a program of ours beside it."""

import json
import subprocess
from contextlib import ExitStack

from tests.support import PQMON, free_port


class Site(ExitStack):
    """All processes share one config, and are killed at the end."""

    def __init__(self, directory, **settings):
        super().__init__()
        self.directory = directory
        (directory / "empty.toml").touch()  # or `pqmon run` would add the demo grid's distortion
        self.settings = {
            "store.directory": str(directory / "store"),
            "publish.endpoint": f"tcp://127.0.0.1:{free_port()}",
            "source.sample_rate": 3200,
            **{key.replace("__", "."): value for key, value in settings.items()},
        }

    def start(self, command, *words, env=None):
        pairs = (f"--set={key}={toml(value)}" for key, value in self.settings.items() if value is not None)
        log = self.enter_context((self.directory / f"{command}.log").open("a"))
        process = subprocess.Popen(
            [*PQMON, command, "-c", self.directory / "empty.toml", *pairs, *words],
            stdout=log,
            stderr=log,
            env=env,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def log(self, command):
        return (self.directory / f"{command}.log").read_text()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
