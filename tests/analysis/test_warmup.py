import subprocess
import sys

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import gc
import numba
from pqmon.analysis.warmup import warm_up
from tests.analysis.test_analyzer import EVERY_STAGE, configured, run, eventful_input

def compiled():
    kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
    return {(each.__name__, str(kinds)) for each in kernels for kinds in each.signatures}

warm_up(configured(**EVERY_STAGE))
before = compiled()
samples, arguments = eventful_input()
run([samples, samples.astype("float32"), samples.astype("int16")[::2]], *arguments)
run([samples[:25_000, :1]])
run([samples[:25_000, [0, 1, 2, 3, 3, 3]]], ("U1", "U2", "U3", "I1", "I2", "I3"))
assert before and compiled() == before, compiled() - before
"""


def test_no_kernel_is_left_to_compile_after_the_warm_up(pytestconfig):
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
