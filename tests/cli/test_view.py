"""`pqmon view` on the command line. Its page is tested in tests/web/viewer."""

import os
import shlex

import soundfile
from click.testing import CliRunner

from pqmon.cli import analyze, main, view
from tests.store.rolling.recorded import RATE, counts
from tests.support import run_pqmon


def test_analyze_ends_with_the_view_command_that_reads_the_file_alike(tmp_path):
    path = tmp_path / "it's a file.wav"
    soundfile.write(path, counts(1), RATE)
    flags = [
        str(path),
        "--voltage=1",
        "--scale=403.05",
        "--start-time=2026-03-09T00:00:00.25",
        "--set=site=a b",
    ]
    flags += ["--set=events={sag_pct = 85}"]
    last = CliRunner().invoke(main, ["analyze", *flags]).output.splitlines()[-1]
    named = view.command.make_context("view", shlex.split(last.partition("pqmon view ")[2])).params
    given = analyze.command.make_context("analyze", flags).params
    assert named.pop("port") is None
    assert named == {key: given[key] for key in named}


def test_a_file_that_cannot_be_read_is_refused_and_leaves_nothing(tmp_path):
    result = run_pqmon("view", "absent.wav", cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)})
    assert (result.returncode, "absent.wav cannot be read" in result.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == []
