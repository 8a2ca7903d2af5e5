# SPDX-License-Identifier: GPL-2.0
"""A guest whose lower directory and reserve are left as if Rio had crashed."""

import json

import pytest

from recovery import forge

# Each file system with one kernel, and both kernels covered.
SPREAD = [("6.12", "ext4"), ("6.1", "xfs"), ("6.12", "btrfs")]
REST = [("6.1", "ext4"), ("6.12", "xfs"), ("6.1", "btrfs")]
once = pytest.mark.parametrize("kernel,fs", SPREAD[:1])


def everywhere(quick):
    """On each kernel and file system. Only the pair in SPREAD with the `quick` one is for CI."""
    return pytest.mark.parametrize("kernel,fs", [
        pytest.param(*pair, marks=() if pair in SPREAD and pair[1] == quick else pytest.mark.long)
        for pair in SPREAD + REST])


# Everything that replay is to restore. The times of whiteouts and of the top are not logged.
MANIFEST = r"""cd {}
find . -mindepth 1 \( -type d -printf '%p %M %U %G %T@\n' \) -o \
    \( -type c -printf '%p %M %U %G\n' \) -o -printf '%p %M %U %G %T@ %n %s %l\n' | sort
find . -type f -print0 | sort -z | xargs -0r md5sum
find . -mindepth 1 -print0 | sort -z | xargs -0r getfattr -h -d -m - -e hex
"""


def manifest(guest, directory):
    listing = guest.run(MANIFEST.format(directory)).raw_stdout
    return listing.decode("latin-1").encode("unicode_escape").decode().replace("\\n", "\n")


class Lab:
    """The lower directory is /lower/top, which leaves room for what lies outside it."""

    def __init__(self, stack):
        self.stack = stack
        self.guest = stack.guest
        self.image = forge.Image(stack.reserve.path)
        self.boot()

    def boot(self):
        self.guest.boot()
        self.guest.run(f"mount {self.guest.dev(self.stack.lower)} /lower; mkdir -p /lower/top")
        self.reserve = self.guest.dev(self.stack.reserve)

    def run(self, script):
        return self.guest.run(f"cd /lower/top\n{script}", timeout=900)

    def refs(self, *paths):
        return [forge.ref(handle=bytes.fromhex(line))
                for line in self.run(f"handle_of {' '.join(paths)}").stdout.split()]

    def begin(self, script=":", version=2):
        """Makes a new lower directory by running `script` in it. Returns its ref."""
        self.guest.run(f"rm -rf /lower/top; mkdir /lower/top; rioctl format --force {self.reserve}")
        self.run(script)
        (root,) = self.refs(".")
        self.marker = self.image.mount(root, b"/lower/top", version)
        return root

    def pass_time(self, seconds=60):
        """Returns the time before."""
        return int(self.run(f"date +%s; date -s +{seconds}sec >/dev/null").stdout)

    def mark(self, seq=0, replay_base=0, witness=0, **stamp):
        marker = self.marker[:24] + b"".join(map(forge.u64, (seq, replay_base, witness)))
        marker += forge.stamp(**stamp) if self.marker[48:] else b""
        self.run(f"setfattr -n trusted.rio -v 0x{marker.hex()} .; sync")

    def crash(self, dump, marked=0, **how):
        """The marker claims that the disk has the records up to `marked`."""
        self.mark(marked)
        dump.time = self.pass_time()
        return dump.save(self.image, **how)

    def cut_power(self, ring, **stamp):
        """The ring's last commit is the last thing that happened."""
        self.mark(**{"generation": self.image["generation"], "time": self.pass_time(), **stamp})
        ring.save(self.image)

    def command(self, options=""):
        return f"rioctl recover {options} {self.reserve} /lower/top"

    def recover(self, options="", status=0):
        job = self.guest.run(self.command(options), check=False)
        assert job.status == status, job
        return job.stdout + job.stderr

    def interrupt_when(self, condition, options=""):
        """Kills an attempt as soon as the shell's test holds."""
        self.guest.write("/tmp/condition", f"[ {condition} ]".encode())
        self.run(f"interrupt /tmp/condition . {self.command(options)}")

    def state(self):
        return json.loads(self.run(f"rioctl inspect --json {self.reserve}").stdout)["state"]

    def manifest(self, directory="/lower/top"):
        return manifest(self.guest, directory)

    def contents(self, directory="."):
        lines = self.run(f"cd {directory}; find . -type f -printf '%P=' -exec head -c 20 {{}} \\; "
                         "-printf '\\n' | tr '\\0' .").stdout.split()
        return dict(line.split("=") for line in lines)
