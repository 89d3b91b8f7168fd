"""What the users of a release rely on and have stored keeps working.

names_v1.json lists what the admin port offered. settings_v1.ini is a configuration from just after its [proxy]
heading and its addresses, and watch_v1.sql is what `pgkeyset watch t` printed.
"""

import json
import re
from contextlib import closing
from pathlib import Path

import pytest

from harness import DEEP, pages
from harness.wire import Connection, query

SAMPLES = Path(__file__).parent
BY_ID = "SELECT * FROM t ORDER BY id"
SHOWS = ["STATS", "TABLES", "QUERIES", "REASONS", "CLIENTS", "CONFIG", "VERSION", "HELP"]
FLAGS = ["-c", "--config", "--listen", "--upstream", "--admin", "--consistency", "--scope", "--check", "-h", "--help",
         "-V", "--version", "watch", "unwatch"]
KEYS = """listen upstream admin workers max_connections cursor_memory tls_cert tls_key upstream_sslmode upstream_ca auth
    allow_passwordless admin_password login_timeout shutdown_timeout tcp_keepalive mode consistency scope min_offset
    max_age max_pages unique_key tiebreak ordering revisit reuse_counts""".split()


def json_paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from json_paths(item, f"{prefix}[].")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from json_paths(item, f"{prefix}{key}.")


def column_names(console, show):
    description = dict(console.ask(query(f"SHOW {show}")))["T"]
    return [name.decode() for name in re.findall(rb"([^\0]+)\0.{18}", description[2:], re.DOTALL)]


def test_the_admin_port_offers_every_name(rig):
    proxy = rig.proxy()
    proxy.pair().walk("SELECT * FROM orders ORDER BY id")
    offered = {f"json {path}" for path in json_paths(proxy.stats())}
    offered |= {f"metric {name}" for name in re.findall(r"^# TYPE (\S+)", proxy.get("/metrics"), re.MULTILINE)}
    with closing(Connection(proxy.admin)) as console:
        offered |= {f"figure {name}" for name, _ in console.rows("SHOW STATS")}
        offered |= {f"column {show}.{name}" for show in SHOWS for name in column_names(console, show)}
        assert set(KEYS) - {key for _, key, _, _ in console.rows("SHOW CONFIG")} == set()
    assert set(json.loads((SAMPLES / "names_v1.json").read_text())) - offered == set()


def test_every_flag_is_still_known(rig):
    assert set(FLAGS) - set(re.findall(r"[-\w]+", rig.run("--help").stdout)) == set()
    for flag in FLAGS:
        assert not re.search("unknown option|unexpected argument", rig.run(flag, "--version").stderr), flag


def test_an_old_file_loads_and_means_the_same(rig):
    proxy = rig.proxy(settings=(SAMPLES / "settings_v1.ini").read_text())
    proxy.pair().cheap_walk("SELECT * FROM orders ORDER BY id")
    with closing(Connection(proxy.admin)) as console:
        values = {(section, key): value for section, key, value, _ in console.rows("SHOW CONFIG")}
    assert values["proxy", "cursor_memory"] == "32MB"
    assert (values["defaults", "scope"], values["defaults", "reuse_counts"]) == ("connection", "off")
    assert (values["table public.events", "scope"], values["table public.events", "reuse_counts"]) == ("shared", "on")


@pytest.fixture
def old_watch(scratch):
    """The table t, watched by the old objects, and the table noise, which is not."""
    scratch.table("t")
    scratch.table("noise", 1)
    scratch.sql((SAMPLES / "watch_v1.sql").read_text())
    return scratch


def assert_watched(rig, proxy, pair, offsets):
    """Writes elsewhere leave the cutoffs in use, and a write to the table leaves the rows right."""
    pair.walk(BY_ID, offsets[:1])
    with proxy.expect(keyset=2):
        for offset in offsets[1:3]:
            rig.server.run("UPDATE noise SET k = k + 1")
            pair.ask(pages(BY_ID)(offset))
    rig.server.run(f"DELETE FROM t WHERE id = {offsets[0] * 2}")
    pair.walk(BY_ID, offsets[3:])


def test_old_watch_objects_work_as_they_are(old_watch):
    proxy = old_watch.proxy()
    assert_watched(old_watch, proxy, proxy.pair(), DEEP[:6])


@pytest.mark.parametrize("table", ["t", "noise"])
def test_a_new_watch_under_a_running_proxy_leaves_the_table_watched(old_watch, table):
    proxy = old_watch.proxy()
    pair = proxy.pair()
    assert_watched(old_watch, proxy, pair, DEEP[:6])
    old_watch.watch(table)
    assert_watched(old_watch, proxy, pair, DEEP[6:])


def test_unwatch_removes_old_objects(old_watch):
    old_watch.unwatch("t")
    assert old_watch.server.value("SELECT count(*) FROM pg_trigger WHERE tgrelid = 't'::regclass") == 0
    assert old_watch.server.value("SELECT count(*) FROM pg_namespace WHERE nspname = 'pgkeyset'") == 0
