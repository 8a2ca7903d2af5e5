# SPDX-License-Identifier: GPL-2.0
"""The usual set-up: Rio on /data, over a lower file system on /lower, with one reserve."""

from dataclasses import dataclass

from .agent import Job
from .disk import Disk
from .guest import Guest


@dataclass
class Stack:
    guest: Guest
    lower: Disk
    reserve: Disk
    fs: str = "ext4"

    def boot(self, parameters: str = "", lower_options: str = "defaults") -> None:
        """Boot, load Rio with these module parameters and mount the lower file system."""
        self.guest.boot()
        self.guest.insmod("rio", parameters)
        self.guest.run(f"mount -t {self.fs} -o {lower_options} {self.guest.dev(self.lower)} /lower")

    def format(self) -> None:
        self.guest.run(f"rioctl format {self.guest.dev(self.reserve)}")

    def mount(self, options: str = "", check: bool = True) -> Job:
        """Mount Rio, which replays a dump if there is one."""
        options = f"reserve={self.guest.dev(self.reserve)},{options}".rstrip(",")
        return self.guest.run(f"mount -t rio -o {options} /lower /data", check=check)

    def start(self, options: str = "") -> "Stack":
        """From new disks to a mounted Rio."""
        self.boot()
        self.format()
        self.mount(options)
        return self

    def recover(self, options: str = "") -> Job:
        """From a guest that is down to a mounted Rio. Returns what mount said."""
        self.boot()
        return self.mount(options)

    def counter(self, name: str) -> int:
        """A number from the mount's directory in /sys/fs/rio."""
        device = """$(awk '$5 == "/data" { print $3 }' /proc/self/mountinfo)"""
        return int(self.guest.run(f"cat /sys/fs/rio/{device}/{name}").stdout)
