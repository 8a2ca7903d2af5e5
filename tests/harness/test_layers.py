# SPDX-License-Identifier: GPL-2.0
"""The lint's layer check accepts a sound tree, and catches each way of breaking it."""

import pytest

from rio import layers

MAP = """# Architecture

## The folders

| Part | Holds | May use |
|---|---|---|
| `kmod/` | the module, but not `tools/` | `safesync/` |
| `safesync/` | the dump | nothing |
| `tools/`, `scripts/` | programs | `safesync/` |

| Folder | Holds |
|---|---|
| `kmod/` | main |
| `kmod/vfs/` | files |
| `kmod/mem/` | pages |

| Folder | Holds |
|---|---|
| `safesync/` | the format |
| `tools/` | rioctl |
| `scripts/rio/check/` | chains |
| `scripts/rio/vm/` | guests |

## Another section

| Folder | Holds |
|---|---|
| `not/part/of/the/map/` | |
"""
SOUND = {
    "docs/architecture.md": MAP,
    "kmod/main.c": '#include <linux/fs.h>\n#include "vfs/file.h"',
    "kmod/vfs/file.c": '#include "file.h"\n#include "inode.h"\n#include "../mem/pool.h"',
    "kmod/vfs/file.h": "",
    "kmod/vfs/inode.c": '#include "inode.h"',
    "kmod/vfs/inode.h": '#include "kmod/mem/pool.h"',
    "kmod/mem/pool.h": '#include "safesync/format.h"',
    "safesync/format.h": "",
    "tools/rioctl.h": "",
    "scripts/rio/check/chain.py": "import os\nfrom rio.vm import Guest, disk",
    "scripts/rio/vm/__init__.py": "from .guest import Guest",
    "scripts/rio/vm/guest.py": "from . import disk",
    "scripts/rio/vm/disk.py": "",
    "tests/anywhere/helper.h": '#include "kmod/vfs/file.h"\n#include "kselftest.h"',
}
UPWARDS_IN_C = "kmod/mem/new.c:1: uses kmod/vfs/file.h, but kmod/vfs/ is above kmod/mem/"
UPWARDS_IN_PYTHON = "scripts/rio/vm/new.py:1: uses scripts/rio/check/chain.py, but"


def c_files(folder, count):
    return {f"{folder}/part{number}.c": "" for number in range(count)}


# Name: the files that are added to the sound tree or replaced in it, and the one complaint.
BROKEN = {
    "include-from-root": ({"kmod/mem/new.c": '#include "kmod/vfs/file.h"'}, UPWARDS_IN_C),
    "include-from-part": ({"kmod/mem/new.c": '#include "vfs/file.h"'}, UPWARDS_IN_C),
    "include-relative": ({"kmod/mem/new.c": '# include "../vfs/file.h"'}, UPWARDS_IN_C),
    "include-in-brackets": ({"kmod/mem/new.c": "#include <kmod/vfs/file.h>"}, UPWARDS_IN_C),
    "include-unknown": ({"kmod/new.S": '#include "gone.h"'}, '"gone.h" is not in the tree'),
    "other-part": ({"kmod/new.c": '#include "tools/rioctl.h"'}, "kmod/ may not use tools/"),
    "product-uses-test": ({"tools/new.c": '#include "tests/anywhere/helper.h"'},
                          "tools/ may not use tests/"),
    "import": ({"scripts/rio/vm/new.py": "import rio.check.chain"}, UPWARDS_IN_PYTHON),
    "import-module": ({"scripts/rio/vm/new.py": "from rio.check import chain"}, UPWARDS_IN_PYTHON),
    "import-relative": ({"scripts/rio/vm/new.py": "from ..check.chain import A, B"},
                        UPWARDS_IN_PYTHON),
    "cycle-of-c-files": ({"kmod/vfs/inode.c": '#include "file.h"'},
                         "\n  kmod/vfs/inode.c:1: uses kmod/vfs/file.h"),
    "cycle-of-three-imports": ({"scripts/rio/vm/disk.py": "def late():\n    from . import Guest"},
                               "\n  scripts/rio/vm/disk.py:2: uses scripts/rio/vm/__init__.py"),
    "folder-not-in-map": ({"kmod/new/new.c": '#include "../mem/pool.h"'},
                          "kmod/new/: holds source files, but is not in the map"),
    "part-not-in-map": ({"daemon/main.c": ""}, "daemon/: holds source files"),
    "part-without-row": ({"docs/architecture.md": MAP.replace("`tools/`, ", "")},
                         "tools/ has folders in the map, but no row"),
    "folder-not-in-tree": ({"docs/architecture.md": MAP.replace("mem/`", "mem/`, `kmod/old/`")},
                           "lists kmod/old/, which does not exist"),
    "folder-twice": ({"docs/architecture.md": MAP.replace("mem/`", "mem/`, `kmod/mem/`")},
                     "lists kmod/mem/ twice"),
    "large-folder": (c_files("kmod/mem", 16), "kmod/mem/: has 16 C files"),
    "large-folder-of-tests": (c_files("tests/anywhere", 16), "tests/anywhere/: has 16 C files"),
}


def violations(root, changes):
    files = SOUND | changes
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return layers.violations(root, files)


def test_a_sound_tree_passes(tmp_path):
    assert violations(tmp_path, c_files("kmod/mem", 15)) == []


@pytest.mark.parametrize("changes,expected", BROKEN.values(), ids=BROKEN)
def test_a_violation_is_caught(tmp_path, changes, expected):
    [complaint] = violations(tmp_path, changes)
    assert expected in complaint


def test_the_order_comes_from_the_map(tmp_path):
    vfs, mem = "| `kmod/vfs/` | files |\n", "| `kmod/mem/` | pages |\n"
    found = violations(tmp_path, {"docs/architecture.md": MAP.replace(vfs + mem, mem + vfs)})
    assert [line.partition(": ")[0] for line in found] == ["kmod/vfs/file.c:3",
                                                           "kmod/vfs/inode.h:1"]


def test_a_page_without_a_map_does_not_pass(tmp_path):
    found = violations(tmp_path, {"docs/architecture.md": "# Architecture"})
    assert "kmod/: holds source files, but is not in the map in docs/architecture.md" in found
