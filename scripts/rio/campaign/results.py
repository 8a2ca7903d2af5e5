# SPDX-License-Identifier: GPL-2.0
"""runs.jsonl, which is all that a campaign needs in order to go on or to report."""

import json
import os
from pathlib import Path

from rio.vm import HarnessError

from .run import Record

_FIELDS = {"design", "fault", "seed", "outcome", "symptom"}


class Results:
    def __init__(self, directory: Path) -> None:
        self.path = directory / "runs.jsonl"
        text = self.path.read_bytes() if self.path.exists() else b""
        # An interruption may have cut the last line short. That run is made again.
        self._size = text.rfind(b"\n") + 1
        self.records = [self._parse(number, line) for number, line in
                        enumerate(text[:self._size].splitlines(), 1) if line.strip()]

    def _parse(self, number: int, line: bytes) -> Record:
        try:
            record = json.loads(line)
        except ValueError:
            record = None
        if not isinstance(record, dict) or not _FIELDS <= record.keys():
            raise HarnessError(f"{self.path}:{number} is not a run; remove that line")
        return record

    def add(self, record: Record) -> None:
        with self.path.open("ab") as file:
            file.truncate(self._size)
            self._size += file.write(json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.records.append(record)
