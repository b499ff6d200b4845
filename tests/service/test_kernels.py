import subprocess
import sys

import pytest

# In a process of its own, where no other test has used the compiler.
SCRIPT = """
import os
import numba
from benchmarks.fed import memory_mb
from pqmon import Config
from pqmon.service.kernels import load_kernels, release_compiler

load_kernels(Config())
before_mb = memory_mb(os.getpid(), "VmRSS")
release_compiler()
assert memory_mb(os.getpid(), "VmRSS") < before_mb - 10
assert numba.njit(lambda x: x + 1)(1) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
def test_the_released_compiler_takes_less_memory_and_still_works(pytestconfig):
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
