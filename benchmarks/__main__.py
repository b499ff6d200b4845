"""`make bench`: the short benchmarks, one after another. docs/performance.md lists the long ones."""

import subprocess
import sys

for name, *options in (["speed"], ["scaling"], ["footprint"], ["latency", "--duration=60"]):
    print(f"\npython -m benchmarks.{name}", *options, flush=True)
    if status := subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *options]):
        sys.exit(status)
