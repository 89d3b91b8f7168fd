"""Usage: check_includes.py FILE...

Run from the project's root. Fails on an include that runs against the order in scripts/rooms.txt, and on a file or
an include in a folder that is not listed there.
"""

import posixpath
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ORDER = "scripts/rooms.txt"
INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]*)')


def read_levels() -> dict[str, int]:
    lines = Path(ORDER).read_text().splitlines()
    return {room: level for level, line in enumerate(lines) for room in line.partition("#")[0].split()}


def faults(file: str, levels: dict[str, int]) -> Iterator[str]:
    room = posixpath.dirname(posixpath.normpath(file))
    if room not in levels:
        yield f"{file}: {room}/ is not listed in {ORDER}"
        return
    for number, line in enumerate(Path(file).read_text(errors="replace").splitlines(), 1):
        if not (include := INCLUDE.match(line)):
            continue
        opener, path = include.groups()
        target = posixpath.dirname(path)
        if opener == "<" and path.partition("/")[0] not in levels:
            continue  # a library's header
        if target not in levels:
            yield f"{file}:{number}: {path} is in no folder that {ORDER} lists; name it from the project's root"
        elif target != room and levels[target] >= levels[room]:
            yield f"{file}:{number}: {room}/ may not include {path}; see {ORDER}"


def main(files: list[str]) -> int:
    levels = read_levels()
    found = [fault for file in files for fault in faults(file, levels)]
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
