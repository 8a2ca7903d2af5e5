# SPDX-License-Identifier: GPL-2.0
"""PostgreSQL under load, and the host's record of the commits that it has acknowledged."""

PSQL = "runuser -u postgres -- psql -XAtq -v ON_ERROR_STOP=1"
UNIT = "postgresql@15-main.service"
# Each commit has a row on either mount.
CREATE = f"""install -d -o postgres /data/tables
pg_createcluster --start --locale=C -d /srv/data/pg -o shared_buffers=16MB 15 main -- -k
{PSQL} <<'END'
CREATE TABLESPACE second LOCATION '/data/tables';
CREATE TABLE debit (id int PRIMARY KEY, proof text);
CREATE TABLE credit (id int PRIMARY KEY, proof text) TABLESPACE second;
END"""
COMMIT = ("WITH d AS (INSERT INTO debit VALUES (&, repeat(md5('&'), 30)) RETURNING *) "
          "INSERT INTO credit SELECT * FROM d RETURNING id;")
INTACT = ("SELECT count(*) FROM debit JOIN credit USING (id, proof) "
          "WHERE id <= {} AND proof = repeat(md5(id::text), 30)")


def last_line(job):
    """The last number that was printed in full."""
    return int(job.stdout[:job.stdout.rindex("\n")].split()[-1])


class Ledger:
    def __init__(self, server, acknowledged):
        self.server = server
        self.acknowledged = acknowledged
        self.load = None

    def sql(self, statement):
        return self.server.run(PSQL, statement.encode()).stdout.strip()

    def start_load(self):
        """Returns in mid-load, after a checkpoint of PostgreSQL's, which relies on fsync."""
        first = int(self.sql("SELECT coalesce(max(id), 0) + 1 FROM debit"))
        self.load = self.server.start(f'seq {first} 9999999 | sed "s/.*/{COMMIT}/" | {PSQL}')
        self.load.wait_output(f"^{first + 200}$", 900)
        self.sql("CHECKPOINT")
        self.load.wait_output(f"^{last_line(self.load) + 200}$", 900)

    def note_acknowledged(self):
        self.acknowledged = last_line(self.load)

    def verify(self):
        found = int(self.sql(INTACT.format(self.acknowledged)))
        print(f"       {found} of {self.acknowledged} acknowledged commits are there", flush=True)
        assert found == self.acknowledged
