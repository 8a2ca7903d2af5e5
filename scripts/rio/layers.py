# SPDX-License-Identifier: GPL-2.0
"""Check the source tree against the map of folders that opens docs/architecture.md.

The map is the tables of that page's first section. A table headed "Part" lists the top-level
folders, and in its last column the other parts that each may use. Tables headed "Folder" list
the folders of a part, and a folder may use only those that come after it.
"""

import ast
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

MAP = Path("docs/architecture.md")
MAX_C_FILES = 15
SUFFIXES = (".c", ".h", ".S", ".py")
PYTHON_PATH = Path("scripts")
# Tests are grouped by subject and have no layers, so only the limit on C files applies to them.
TESTS = "tests"


@dataclass
class Map:
    may_use: dict[str, set[str]] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)


class Use(NamedTuple):
    """A line of one file that includes or imports another."""

    user: Path
    line: int
    used: Path


def read_map(page: str) -> Map:
    result = Map()
    first_section = page.partition("\n## ")[2].partition("\n## ")[0]
    for heading, rows in re.findall(r"^\| (Part|Folder) \|.*\n((?:\|.*\n?)+)", first_section, re.M):
        for row in rows.splitlines()[1:]:
            cells = [re.findall(r"`([^`]+)/`", cell) for cell in row.strip("|").split("|")]
            if heading == "Part":
                result.may_use.update((part, set(cells[-1])) for part in cells[0])
            else:
                result.folders += map(Path, cells[0])
    return result


class Tree:
    """The source files under a root, by their relative paths, and what they use."""

    def __init__(self, root: Path, files: Iterable[str]) -> None:
        self.root = root
        self.files = {Path(name) for name in files if name.endswith(SUFFIXES)}
        self.layered = sorted(path for path in self.files if path.parts[0] != TESTS)
        self.unresolved: list[str] = []
        self.uses = [use for path in self.layered
                     for use in (self._imports if path.suffix == ".py" else self._includes)(path)]

    def _first_that_exists(self, *candidates: Path) -> Path | None:
        paths = (Path(os.path.normpath(path)) for path in candidates)
        return next((path for path in paths if path in self.files), None)

    def _includes(self, path: Path) -> Iterator[Use]:
        for number, line in enumerate((self.root / path).read_text().splitlines(), 1):
            if not (match := re.match(r'\s*#\s*include\s*(["<])([^">]+)', line)):
                continue
            quoted, name = match[1] == '"', match[2]
            beside = [path.parent / name] if quoted else []
            if used := self._first_that_exists(*beside, Path(name), Path(path.parts[0], name)):
                yield Use(path, number, used)
            elif quoted:
                self.unresolved.append(f'{path}:{number}: "{name}" is not in the tree; '
                                       "write a system header as <NAME>")

    def _imports(self, path: Path) -> Iterator[Use]:
        for node in ast.walk(ast.parse((self.root / path).read_text())):
            if isinstance(node, ast.Import):
                package, names = PYTHON_PATH, node.names
            elif isinstance(node, ast.ImportFrom):
                start = path.parents[node.level - 1] if node.level else PYTHON_PATH
                package, names = start.joinpath(*(node.module or "").split(".")), node.names
            else:
                continue
            # In "from a import b", b is either a module of the package a, or a name in a.
            for alias in names:
                module = package.joinpath(*alias.name.split("."))
                if used := self._first_that_exists(Path(f"{module}.py"), module / "__init__.py",
                                                   Path(f"{package}.py"), package / "__init__.py"):
                    yield Use(path, node.lineno, used)


def _map_is_complete(tree: Tree, layout: Map) -> Iterator[str]:
    for folder in sorted({path.parent for path in tree.layered} - set(layout.folders)):
        yield f"{folder}/: holds source files, but is not in the map in {MAP}"
    for part in sorted({folder.parts[0] for folder in layout.folders} - set(layout.may_use)):
        yield f"{MAP}: {part}/ has folders in the map, but no row in the table of parts"
    for folder in dict.fromkeys([*map(Path, layout.may_use), *layout.folders]):
        if not (tree.root / folder).is_dir():
            yield f"{MAP}: the map lists {folder}/, which does not exist"
        if layout.folders.count(folder) > 1:
            yield f"{MAP}: the map lists {folder}/ twice"


def _uses_run_downwards(tree: Tree, layout: Map) -> Iterator[str]:
    depth = {folder: index for index, folder in enumerate(layout.folders)}
    for user, line, used in dict.fromkeys(tree.uses):
        part, other_part = user.parts[0], used.parts[0]
        if part != other_part:
            if other_part not in layout.may_use.get(part, ()):
                yield f"{user}:{line}: uses {used}, but {part}/ may not use {other_part}/"
        elif depth.get(used.parent, len(depth)) < depth.get(user.parent, 0):
            yield (f"{user}:{line}: uses {used}, but {used.parent}/ is above {user.parent}/ "
                   "in the map")


def _modules_have_no_cycle(tree: Tree) -> Iterator[str]:
    """A module is the files that differ only in their suffix, such as NAME.c and NAME.h."""
    graph: dict[str, dict[str, Use]] = {}
    for use in tree.uses:
        user, used = (str(path.with_suffix("")) for path in (use.user, use.used))
        if user != used:
            graph.setdefault(user, {}).setdefault(used, use)
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            cycle = error.args[1][::-1]
        # Taking this cycle out of the graph lets the next round find a different one.
        uses = [graph[user].pop(used) for user, used in zip(cycle, cycle[1:])]
        yield "modules use each other in a circle:" + "".join(
            f"\n  {use.user}:{use.line}: uses {use.used}" for use in uses)


def _folders_are_small(tree: Tree) -> Iterator[str]:
    counts = Counter(path.parent for path in tree.files if path.suffix == ".c")
    for folder, count in sorted(counts.items()):
        if count > MAX_C_FILES:
            yield f"{folder}/: has {count} C files; split it, since the limit is {MAX_C_FILES}"


def violations(root: Path, files: Iterable[str]) -> list[str]:
    """Everything that is wrong with the layout. The names in `files` are relative to `root`."""
    tree = Tree(root, files)
    layout = read_map((root / MAP).read_text())
    return [*_map_is_complete(tree, layout), *tree.unresolved, *_uses_run_downwards(tree, layout),
            *_modules_have_no_cycle(tree), *_folders_are_small(tree)]
