"""What a guest is made from. Each stage is kept under a name that holds a hash of all that went into it."""

import hashlib
import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("VM_CACHE") or HERE.parent / "build" / "vm-cache").absolute()


def cached(name, *inputs):
    """Earlier stages count by their names, and other files by their content."""
    digest = hashlib.sha256()
    for path in inputs:
        digest.update(path.name.encode() if path.parent == CACHE else path.read_bytes())
    CACHE.mkdir(parents=True, exist_ok=True)
    return CACHE / f"{name}-{digest.hexdigest()[:12]}"


def stage(name, *earlier, files=()):
    script = HERE / f"{name}.sh"
    path = cached(name, script, *earlier, *files)
    if not path.exists():
        # Whatever a script mounts is gone when it ends.
        subprocess.run(["unshare", "--mount", script, *earlier, path], check=True, stdin=subprocess.DEVNULL)
    return path


def root():
    return stage("root")


def bare_disk():
    return stage("disk", root(), stage("iio_modules", root()), files=sorted((HERE / "inside").glob("*.*")))


def overlay(disk, path):
    """A disk that begins as `disk`, and leaves that as it is."""
    backing = ["-b", disk, "-F", "qcow2" if disk.name.startswith("installed") else "raw"]
    subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", *backing, path], check=True)
    return path
