# SPDX-License-Identifier: GPL-2.0
"""What is measured."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .place import Place

PAGE = 4096
MIB_PAGES = 256

Step = Callable[[Place, int], object]


def nothing(place: Place, operations: int) -> None:
    pass


@dataclass
class Workload:
    name: str
    title: str
    operations: int | Callable[[Place], int]
    measure: Callable[[Place, int], float]  # the total, of seconds unless `unit` says otherwise
    prepare: Step = nothing
    finish: Step = nothing
    slow_operations: int = 0  # replaces `operations` where each sync waits for the disk
    unit: str = "s"
    only: tuple[str, ...] = ()  # the designs that it concerns, if not all
    once: bool = False  # it counts and does not time, so one round is enough

    def operations_at(self, place: Place, scale: float) -> int:
        if callable(self.operations):
            return self.operations(place)
        slow = self.slow_operations if place.waits_for_disk else 0
        return max(2, int((slow or self.operations) * scale))


def fio(place: Place, options: str) -> Any:
    said = place.run("fio --name=job --thread --group_reporting --output-format=json "
                     f"--disk_util=0 --fallocate=none --invalidate=0 --fadvise_hint=0 {options}")
    return json.loads(said[said.index("{"):])["jobs"][0]


def fio_seconds(place: Place, options: str) -> float:
    job = fio(place, f"--gtod_reduce=1 {options}")
    return float(max(job["read"]["runtime"], job["write"]["runtime"], 1)) / 1000


def timed(place: Place, command: str, preload: bool = True) -> float:
    start, end = place.run(f"date +%s.%N; {command} >/dev/null; date +%s.%N", preload).split()
    return float(end) - float(start)


def and_sync(measure: Callable[[Place, int], float]) -> Callable[[Place, int], float]:
    return lambda place, count: measure(place, count) + timed(place, "sync -f .", preload=False)


def write_file(place: Place, name: str, mebibytes: int) -> None:
    place.run(f"dd if=/dev/zero of={name} bs=1M count={mebibytes} status=none")


def cached_file(mebibytes: int) -> Step:
    def prepare(place: Place, operations: int) -> None:
        write_file(place, "file", mebibytes)
        place.settle()
        place.run("cat file >/dev/null")

    return prepare


def append(place: Place, count: int, writers: int = 1) -> float:
    return fio_seconds(place, f"--rw=write --bs=4k --fsync=1 --create_on_open=1 "
                              f"--numjobs={writers} --size={count // writers * PAGE}")


def on_16_mib(options: str) -> Callable[[Place, int], float]:
    return lambda place, count: fio_seconds(
        place, f"--filename=file --size=16M --bs=4k --io_size={count * PAGE} --norandommap "
               f"{options}")


overwrite = on_16_mib("--rw=randwrite --fdatasync=1")


def stream(place: Place, mebibytes: int) -> float:
    return fio_seconds(place, f"--rw=write --bs=1M --create_on_open=1 --size={mebibytes}M")


def evicted_file(place: Place, mebibytes: int) -> None:
    write_file(place, "file", mebibytes)
    place.settle()
    place.run("dd if=file iflag=nocache count=0 status=none")


def read_cold(place: Place, mebibytes: int) -> float:
    return fio_seconds(place, f"--filename=file --rw=read --bs=1M --size={mebibytes}M")


def deliver(place: Place, count: int) -> float:
    return float(place.run(f"mkdir -p tmp new; deliver-mail {count}"))


def make_table(place: Place, count: int) -> None:
    place.run(f"""sqlite3 db 'CREATE TABLE sale (id INTEGER PRIMARY KEY, note TEXT)'
        seq {count} | sed "s/.*/INSERT INTO sale VALUES (&, 'sale &');/" >"$scratch/rows" """)


def insert_rows(place: Place, count: int) -> float:
    return timed(place, 'sqlite3 -bail db <"$scratch/rows"')


def files_in_tree(place: Place) -> int:
    return int(place.run('find "$scratch/tree" -type f | wc -l'))


def copy_and_remove(place: Place, files: int) -> float:
    return timed(place, 'cp -a "$scratch/tree" .; rm -r tree')


def postgres(place: Place, script: str) -> str:
    """Run pgbench. The cluster is kept for the next measurement, since copying it is slow."""
    return place.run(f"""PATH=$PATH:$(echo /usr/lib/postgresql/*/bin | tr ' ' :)
        export PGDATA=$PWD/../cluster PGHOST="$scratch" PGUSER=bench PGDATABASE=postgres
        [ "$(id -u)" != 0 ] || as="setpriv --reuid postgres --regid postgres --clear-groups"
        start() {{
            $as pg_ctl start -w -t 900 -l "$scratch/log" -o "-k '$scratch' -c listen_addresses="
        }}
        {script}""")


def start_postgres(place: Place, count: int) -> None:
    postgres(place, """[ -d "$scratch/cluster" ] || (
            PGDATA=$scratch/cluster
            $as initdb --no-locale --no-sync -U bench; start; pgbench -i -q; $as pg_ctl stop)
        [ -d "$PGDATA" ] || cp -a "$scratch/cluster" "$PGDATA"
        start
        pgbench -n -t 20""")
    place.settle()


def pgbench(place: Place, count: int) -> float:
    said = postgres(place, f"pgbench -n -t {count}")
    return count / float(re.findall(r"tps = ([\d.]+)", said)[0])


def stop_postgres(place: Place, count: int) -> None:
    postgres(place, "$as pg_ctl stop -t 900")


WORKLOADS = [
    Workload("append", "4 KiB append + fsync", 20_000, append, slow_operations=1_500),
    Workload("overwrite", "4 KiB overwrite + fdatasync", 32_000, overwrite, cached_file(16),
             slow_operations=4_000),
    Workload("mail", "mail delivery", 1_600, deliver, slow_operations=120),
    Workload("sqlite", "SQLite one-row transaction", 600, insert_rows, make_table,
             slow_operations=80),
    Workload("pgbench", "pgbench transaction", 300, pgbench, start_postgres, stop_postgres,
             slow_operations=150),
    Workload("cp-rm", "cp -a + rm -r, per file", files_in_tree, copy_and_remove),
    Workload("stream", "streaming write, per MiB", 96, stream),
    Workload("read-cached", "4 KiB cached read", 40_000, on_16_mib("--rw=randread"),
             cached_file(16)),
    Workload("read-cold", "cold read, per MiB", 96, read_cold, evicted_file),
    Workload("mmap", "4 KiB store through mmap", 64_000,
             on_16_mib("--rw=randwrite --ioengine=mmap"), cached_file(16)),
    Workload("long-append", "append + fsync for 1 GiB, then syncfs", 1024 * MIB_PAGES,
             and_sync(append), slow_operations=600),
    Workload("long-mail", "mail delivery, then syncfs", 4_000, and_sync(deliver),
             slow_operations=120),
]
