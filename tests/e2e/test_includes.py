"""The check of includes, on small trees with the project's own order of rooms."""

import shutil
import subprocess
import sys

import pytest

from harness.system import ROOT


@pytest.fixture
def check(tmp_path):
    def run(file, text):
        (tmp_path / "scripts").mkdir()
        shutil.copy(ROOT / "scripts/rooms.txt", tmp_path / "scripts")
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).write_text(f"/* A file. */\n{text}\n")
        return subprocess.run([sys.executable, ROOT / "scripts/check_includes.py", file], cwd=tmp_path,
                              capture_output=True, text=True)
    return run


@pytest.mark.parametrize("file, line", [
    ("rewrite/cursor/a.c", '#include "rewrite/cursor/a.h"'),
    ("rewrite/a.c", '#include "rewrite/statement/a.h"'),
    ("proxy/wire/a.c", '#include "rewrite/a.h"'),
    ("base/a.c", "#include <sys/socket.h>"),
])
def test_an_include_that_runs_down_passes(check, file, line):
    done = check(file, line)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("file, line", [
    ("base/a.c", '#include "conf/a.h"'),
    ("parser/a.c", '#include "conf/a.h"'),
    ("rewrite/a.c", '#include "proxy/wire/a.h"'),
    ("rewrite/listing/a.c", '#include "rewrite/evidence/a.h"'),
    ("rewrite/listing/a.c", '#include "rewrite/evidence/a.sql.inc"'),
    ("proxy/admin/a.h", '#include "proxy/service.h"'),
    ("proxy/admin/a.h", "  # include <proxy/service.h>"),
    ("proxy/admin/a.h", '#include "../service.h"'),
    ("proxy/admin/a.h", '#include "proxy/admin/../service.h"'),
    ("proxy/a.c", '#include "proxy/attic/a.h"'),
])
def test_an_include_that_runs_back_or_astray_fails_with_its_line(check, file, line):
    done = check(file, line)
    assert done.returncode == 1 and done.stderr.startswith(f"{file}:2: ")


def test_a_room_that_is_not_listed_fails(check):
    done = check("rewrite/attic/a.c", "")
    assert done.returncode == 1 and "rewrite/attic/ is not listed" in done.stderr
