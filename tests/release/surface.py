"""What a pqmon offers to other programs, as lines of text. A later release may add lines, and must keep all.

To freeze a release, run `python -m tests.release.surface FOLDER` with that release installed.
It uses only what is public, so that it runs on any of them.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pqmon
from pqmon.cli import main
from tests.support import PQMON, free_port, run_pqmon

PLANT = Path(__file__).parent / "plant.toml"
PARTS = ("api", "flags", "keys", "fields", "outputs")


def api():
    with pqmon.subscribe(f"tcp://127.0.0.1:{free_port()}") as subscription:
        things = {name: getattr(pqmon, name) for name in pqmon.__all__} | {"Subscription": type(subscription)}
    for owner in ("Analyzer", "Subscription"):
        things |= {f"{owner}.{name}": each for name, each in vars(things[owner]).items() if name[0] != "_"}
    for name, thing in things.items():
        yield name
        if isinstance(thing, type) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
        elif inspect.isfunction(thing) or name == "Analyzer":
            parameters = inspect.signature(thing).parameters.values()
            yield f"{name} requires {[each.name for each in parameters if each.default is each.empty]}"
            for place, each in enumerate(parameters):
                where = "by name" if each.kind is each.KEYWORD_ONLY else f"at {place}"
                yield f"{name} takes {each.name} {where}" + f" = {each.default!r}" * (
                    each.default is not each.empty
                )


def flags():
    for name in main.list_commands(None):
        yield name
        for each in main.get_command(None, name).params:
            if each.param_type_name == "argument":
                yield f"{name} {each.name.upper()}"
                continue
            for flag in each.opts + each.secondary_opts:
                yield f"{name} {flag}" + " VALUE" * (not each.is_flag)
                yield from (f"{name} {flag} {choice}" for choice in getattr(each.type, "choices", ()))


def keys():
    schema = pqmon.Config.model_json_schema()

    def walk(path, node):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        properties = node.get("properties", {})
        if kind := properties.get("type", {}).get("const"):
            path += f"[{kind}]"
        yield from (f"{path} may be {json.dumps(each)}" for each in node.get("enum", ()))
        for name, inner in properties.items():
            key = f"{path}.{name}".lstrip(".")
            yield key
            if isinstance(default := inner.get("default"), list):
                yield from (f"{key} includes {json.dumps(each)}" for each in default)
            elif "default" in inner:
                yield f"{key} = {json.dumps(default)}"
            yield from walk(key, inner)
        inners = [
            node.get("items"),
            node.get("additionalProperties"),
            *node.get("anyOf", node.get("oneOf", ())),
        ]
        for inner in inners:
            if isinstance(inner, dict):
                yield from walk(path, inner)

    return walk("", schema)


def paths(name, value):
    """Each field that has a value, with its JSON type."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if key not in ("U2", "U3", "I2", "I3", "L2", "L3", "settings"):
                yield from paths(f"{name}.{key}", inner)
    elif isinstance(value, list):
        yield name
        for inner in value if not name.endswith(".flags") else ():  # those depend on the time of day
            yield from paths(f"{name}[]", inner)
    else:
        yield name
        if value is not None:
            yield f"{name}: { {bool: 'bool', str: 'text'}.get(type(value), 'number') }"


def plant_records(store):
    done = run_pqmon(
        "run", "-c", PLANT, "--set", f"store.directory={store}", "--duration", 39, "--format", "jsonl"
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def fields(records):
    return {line for record in records for line in paths(record["topic"], record)}


def outputs(store):
    """The routes of the page, the report's JSON and the export's columns, on a store with a capture."""
    setting = "--set", f"store.directory={store}"
    yield from paths("report", json.loads(run_pqmon("report", *setting, "--format", "json").stdout))
    table = run_pqmon("export", *setting, "--topics", "event,aggregate.3s").stdout
    yield from (
        f"export {column}" for column in table.partition("\n")[0].split(",") if not column[-1].isdigit()
    )
    capture = min(each.name for each in (store / "captures").glob("*sag*"))
    with page(setting) as get:
        for route in ("/", "/plotly.js", "/metrics", "/captures/NAME.zip"):
            yield f"{route} is {get(route.replace('NAME', capture)).headers.get_content_type()}"
        for route in ("/api/live", "/api/trend", "/api/incidents", "/api/captures/NAME"):
            yield from (f"{route} has {key}" for key in json.load(get(route.replace("NAME", capture))))


@contextmanager
def page(setting):
    port, no_daemon = free_port(), f"publish.endpoint=tcp://127.0.0.1:{free_port()}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(route):
        return opener.open(f"http://127.0.0.1:{port}{route}", timeout=60)

    with subprocess.Popen([*PQMON, "web", *setting, "--set", no_daemon, "--port", str(port)]) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), get("/"):
                    break
                time.sleep(0.05)
            yield get
        finally:
            server.terminate()


def freeze(folder):
    """The store gets a run that stops in good order, and one that is killed during a sag."""
    store = folder / "store"
    sags = '[{kind="sag",start_s=1,magnitude_pct=40}, {kind="sag",start_s=5,duration_s=99,magnitude_pct=70}]'
    settings = [f"store.directory={store}", "source.sample_rate=1600", f"source.disturbances={sags}"]
    settings += ["source.current_a=10", "publish.endpoint=tcp://127.0.0.1:*"]
    command = [*PQMON, "run", *(word for each in settings for word in ("--set", each))]
    subprocess.run([*command, "--duration", "22"], check=True)
    with subprocess.Popen([*command, "--format", "jsonl"], stdout=subprocess.PIPE) as daemon:
        next(line for line in daemon.stdout if json.loads(line)["elapsed_s"] > 9)
        daemon.kill()
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(store, Path(scratch, "copy"))
        stored = run_pqmon("export", "--set", f"store.directory={copy}", "--format", "jsonl").stdout
        (folder / "records.jsonl").write_text(stored)
        found = api(), flags(), keys(), fields(plant_records(Path(scratch, "plant"))), outputs(copy)
        for part, lines in zip(PARTS, found, strict=True):
            (folder / f"{part}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
