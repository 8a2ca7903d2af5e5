# SPDX-License-Identifier: GPL-2.0
"""The fixtures that all tests share. docs/internals/testing.md describes them."""

import itertools
import shutil

import pytest

from rio.vm import FILE_SYSTEMS, Disk, Guest, HarnessError, Machine, Stack, build, kernels, rootfs
from support import newest

GUESTS = pytest.StashKey[list]()
PASSED = pytest.StashKey[bool]()


def pytest_addoption(parser):
    parser.addoption("--kernel", action="append",
                     help=f"{', '.join(kernels.STOCK)} or debug; may be repeated")


def chosen_kernels(config):
    return config.getoption("kernel") or list(kernels.STOCK)


def newest_kernels(config):
    """Those that take over every case of a test that names its own kernels."""
    return [name for name in chosen_kernels(config)
            if name not in (*newest.OLDER, kernels.DEBUG)]


def pytest_sessionstart(session):
    """Before parallel workers start, download and build where the progress can be seen."""
    if getattr(session.config.option, "numprocesses", None):
        try:
            rootfs.image()
            build.programs()
            for kernel in chosen_kernels(session.config):
                build.modules(kernel)
        except HarnessError as error:
            pytest.exit(str(error), returncode=1)


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and any(reporter.stats.values()) and not hasattr(config, "workerinput"):
        def tests(*outcomes):
            return {report.nodeid for name in outcomes for report in reporter.stats.get(name, [])}

        failed = tests("failed", "error", "skipped")
        reporter.write_line(f"{len(tests('passed') - failed)} passed, {len(failed)} failed")


@pytest.hookimpl(hookwrapper=True)
def pytest_generate_tests(metafunc):
    """Run a test that takes `kernel` or `fs` on each, unless it names its own."""
    marks = metafunc.definition.own_markers
    marks[:] = [newest.add_cases(mark, newest_kernels(metafunc.config)) for mark in marks]
    yield
    chosen = {name for mark in metafunc.definition.iter_markers("parametrize")
              for name in mark.args[0].replace(",", " ").split()}
    defaults = {"kernel": chosen_kernels(metafunc.config), "fs": FILE_SYSTEMS}
    for name, values in defaults.items():
        if name in metafunc.fixturenames and name not in chosen:
            metafunc.parametrize(name, values)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Apply --kernel also to tests that name their own. The debug kernel stands in for 6.12."""
    wanted = chosen_kernels(config)
    unwanted = []
    if not config.getoption("kernel"):
        newest.keep_share(items, whole_suite=config.args == config.getini("testpaths"))
    for item in items:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        if params.get("kernel") == "6.12" and wanted == [kernels.DEBUG]:
            params["kernel"] = kernels.DEBUG
        if params.get("kernel", wanted[0]) not in wanted or (
                params.get("kernel") == kernels.DEBUG and item.get_closest_marker("injects")):
            unwanted.append(item)
    config.hook.pytest_deselected(items=unwanted)
    items[:] = [item for item in items if item not in unwanted]


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item):
    """Runs once the test's body has passed, so that a kernel report fails the test itself."""
    for guest in item.stash.get(GUESTS, []):
        guest.close()
    item.stash[PASSED] = True


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"a skipped test is not a pass: {report.longrepr}"


@pytest.fixture
def new_disk(request, tmp_path):
    """new_disk(MiB, fs=None, **fields of Disk). Only a failed test's images are kept."""
    images = tmp_path / "disks"
    images.mkdir()
    numbers = itertools.count()

    def make(mebibytes, fs=None, **fields):
        disk = Disk(images / f"{next(numbers)}.img", **fields).create(mebibytes)
        return disk.mkfs(fs) if fs else disk

    yield make
    if request.node.stash.get(PASSED, False):
        shutil.rmtree(images)


@pytest.fixture
def new_guest(request, kernel, tmp_path):
    """new_guest(*disks, **fields of Machine), not yet booted."""
    guests = request.node.stash[GUESTS] = []

    def make(*disks, quick=True, **fields):
        guests.append(Guest(Machine(kernel, list(disks), quick=quick, **fields),
                            tmp_path / f"guest{len(guests)}"))
        return guests[-1]

    yield make
    for guest in guests:
        guest.discard()


@pytest.fixture
def new_stack(new_disk, new_guest):
    """new_stack(fs, lower=, reserve=, more_disks=, **fields of Machine), not yet booted."""
    def make(fs="ext4", lower=None, reserve=None, more_disks=(), **fields):
        lower = lower or new_disk(1024, fs)
        reserve = reserve or new_disk(256)
        return Stack(new_guest(lower, reserve, *more_disks, **fields), lower, reserve, fs)

    return make
