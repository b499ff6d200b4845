"""What a user who may not read a file is told."""

import grp
import os
import stat
from pathlib import Path

import pytest

from pqmon.errors import access_remedy

OTHER = next(group for group in grp.getgrall() if group.gr_gid not in (0, os.getegid(), *os.getgroups()))


@pytest.mark.parametrize(
    ("mode", "gid", "named"), [(0o750, OTHER.gr_gid, True), (0o700, OTHER.gr_gid, False), (0o750, 0, False)]
)
def test_the_group_of_a_closed_folder_is_named_if_joining_it_helps(monkeypatch, mode, gid, named):
    def closed(path):  # root, who runs the tests in CI, is never refused
        if path != Path("/etc/pqmon"):
            raise PermissionError
        return os.stat_result((stat.S_IFDIR | mode, 0, 0, 1, 0, gid, 0, 0, 0, 0))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", closed)
        remedy = access_remedy(Path("/etc/pqmon/pqmon.toml"))
    assert (f"sudo adduser $USER {OTHER.gr_name}" in remedy) == named
