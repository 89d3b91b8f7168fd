"""A PostgreSQL of its own in a temporary folder. PG_BIN names the folder that holds its programs."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

from .system import free_port, wait_for
from .wire import SYNC, Connection, Row, bind, close, execute, parse

SERVER_USER = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
SHOP = Path(__file__).with_name("shop.sql")
SETTINGS = """
listen_addresses = '127.0.0.1'
fsync = off
shared_buffers = 512MB
max_prepared_transactions = 10
autovacuum = off  # its ANALYZE commits, which would make a cluster busy at random moments
"""

ALL_READS = ("SELECT (SELECT coalesce(sum(seq_tup_read), 0) FROM pg_stat_user_tables)"
             " + (SELECT coalesce(sum(idx_tup_read), 0) FROM pg_stat_user_indexes)")
HEAP_READS = "SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_user_tables"
CLIENTS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'"
STATS_INTERVAL_14 = 0.55  # PostgreSQL 14 reports and rereads its counters at most every 500 ms


def installed_bin() -> Path:
    """The newest server that Debian's packages have installed."""
    found = Path("/usr/lib/postgresql").glob("*/bin/postgres")
    newest = max(found, key=lambda path: float(path.parts[-3]), default=None)
    assert newest, "PostgreSQL is not installed: install it, or set PG_BIN"
    return newest.parent


def server_bin() -> Path:
    return Path(os.environ["PG_BIN"]).resolve() if os.environ.get("PG_BIN") else installed_bin()


def client_tool(name: str) -> Path:
    """psql, pgbench and the like."""
    return server_bin() / name


class Server:
    """PostgreSQL with `rows` orders in the shop (none loads no shop) or, given a primary, its hot standby.

    `settings` are lines for postgresql.conf.
    """

    def __init__(self, primary: "Server | None" = None, rows: int = 60000, settings: str = ""):
        self.home, self.port = Path(tempfile.mkdtemp(prefix="pgkeyset-")), free_port()
        self.data = self.home / "data"
        try:
            self.create(primary, settings)
            self.start()
            self.version = self.value("SHOW server_version_num") // 10000
            self.has_icu = self.value("SELECT count(*) FROM pg_collation WHERE collname = 'en-x-icu'") > 0
            if rows and not primary:
                self.sql(SHOP.read_text(), f"-vrows={rows}")
        except BaseException:
            self.close()
            raise

    def create(self, primary: "Server | None", settings: str) -> None:
        self.give(self.home)
        if primary:
            self.tool("pg_basebackup", "-Ddata", "-N", "-cfast", "-h127.0.0.1", f"-p{primary.port}", "-Upostgres")
            (self.data / "standby.signal").touch()
            settings += f"\nprimary_conninfo = 'host=127.0.0.1 port={primary.port} user=postgres'"
            self.give(self.data / "standby.signal")
        else:
            self.tool("initdb", "-Ddata", "-N", "-Atrust", "-Upostgres", "-EUTF8", "--locale=C.UTF-8")
        with (self.data / "postgresql.conf").open("a") as conf:
            conf.write(f"{SETTINGS}port = {self.port}\nunix_socket_directories = '{self.home}'\n{settings}\n")

    @staticmethod
    def give(*paths: Path) -> None:
        """Hands files to the user that the server runs as."""
        if SERVER_USER:
            for path in paths:
                shutil.chown(path, SERVER_USER)

    def tool(self, name: str, *args: str) -> None:
        done = subprocess.run([str(server_bin() / name), *args], cwd=self.home, user=SERVER_USER, text=True,
                              env={"PATH": os.defpath}, stdin=subprocess.DEVNULL, capture_output=True)
        assert done.returncode == 0, f"{name}: {done.stderr}{self.log()[-1000:]}"

    def log(self) -> str:
        path = self.home / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def start(self) -> None:
        self.tool("pg_ctl", "-Ddata", "-llog", "start")

    def stop(self, mode: str = "immediate") -> None:
        self.tool("pg_ctl", "-Ddata", f"-m{mode}", "stop")

    def begin_shutdown(self) -> None:
        """It then turns newcomers away, and runs on until its clients have left."""
        self.tool("pg_ctl", "-Ddata", "-msmart", "-W", "stop")
        wait_for(lambda: "is shutting down" in self.psql("").stderr, "the shutdown to begin")

    def crash(self) -> None:
        """Kills one backend. The postmaster lives on, ends all the others and recovers."""
        ready = "ready to accept connections"
        starts = self.log().count(ready)
        with closing(Connection(self.port)) as victim:
            os.kill(victim.value("SELECT pg_backend_pid()"), signal.SIGKILL)
        wait_for(lambda: self.log().count(ready) > starts, "the server to recover")

    def catch_up(self, primary: "Server") -> None:
        """Waits until this standby has replayed all that has ended on its primary."""
        written = primary.sql("SELECT pg_current_wal_lsn()").strip()
        wait_for(lambda: self.value(f"SELECT (pg_last_wal_replay_lsn() >= '{written}')::int"), "the replay")

    def close(self) -> None:
        try:
            if (self.data / "postmaster.pid").exists():
                self.stop()
        except AssertionError:
            if (self.data / "postmaster.pid").exists():  # else a shutdown that was begun has just ended
                raise
        finally:
            shutil.rmtree(self.home)

    def psql(self, script: str, *args: str) -> subprocess.CompletedProcess[str]:
        """Runs a script on a connection that bypasses the proxy. `args` may name another -U or -d."""
        command = [str(client_tool("psql")), "-XqAt", "-vON_ERROR_STOP=1", "-h127.0.0.1", f"-p{self.port}",
                   "-Upostgres", "-dpostgres", *args]
        return subprocess.run(command, input=script, encoding="utf-8", capture_output=True,
                              env={"PGCLIENTENCODING": "UTF8"})

    def sql(self, script: str, *args: str) -> str:
        """As psql, for a script that must succeed. Returns what it printed."""
        done = self.psql(script, *args)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(self, *queries: str) -> list[Row]:
        """Much quicker than starting psql. Each query is one transaction; the rows are the last one's."""
        with closing(Connection(self.port)) as session:
            return [session.rows(sql) for sql in queries][-1]

    def value(self, sql: str) -> int:
        with closing(Connection(self.port)) as probe:
            return probe.value(sql)

    def settle(self) -> None:
        """Waits until every client has gone, and so has reported what it read."""
        wait_for(lambda: self.value(CLIENTS) == 1, "earlier connections to close")

    def evict(self) -> None:
        """Ends every client's backend, so that one test's leftovers cannot hold up the next."""
        self.value("SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity"
                   " WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()")
        self.settle()

    def rows_read(self, *active: Connection, counter: str = ALL_READS) -> int:
        """Rows read so far, by PostgreSQL's own count, once the given connections have reported theirs.

        A connection inside a transaction reports nothing.
        """
        flush = "SELECT pg_stat_force_next_flush()"
        if self.version < 15:
            flush = "SELECT 1"
            time.sleep(STATS_INTERVAL_14)
        for connection in active:  # by a named statement, which leaves the test's unnamed one in place
            connection.ask(parse(flush, "flush") + bind(name="flush") + execute() + close("S", "flush") + SYNC)
        return self.value(counter)
