"""The store's settings, a reload and RESET CURSORS."""

from contextlib import closing

import pytest

from harness import wait_for
from harness.store import PASSWORD, SECRET, Store, figures, store_settings, wait_for_health
from harness.wire import Connection, query

BY_ID = "SELECT * FROM orders ORDER BY id"


def console(proxy, command):
    with closing(Connection(proxy.admin)) as admin:
        return repr(admin.ask(query(command)))


@pytest.mark.parametrize("url", ["redis://pager:p%40ss:/w@rd@localhost:{port}/3",
                                 "unix://pager:p@ss:/w@rd@{path}?db=3"])
def test_an_acl_user_needs_four_commands_and_its_password_shows_nowhere(rig, url):
    store = Store(rig)
    store.ask("ACL", "SETUSER", "pager", "on", ">p@ss:/w@rd", "~pgkeyset:*", "+ping", "+select", "+set", "+getrange")
    url = url.format(port=store.port, path=store.socket)
    store.proxy(url=url).pair().walk(BY_ID, [500])
    wait_for(lambda: store.ask("DBSIZE", database=3), "the page to be stored")
    proxy = store.proxy(url=url)
    with proxy.expect(keyset=1):
        proxy.pair().walk(BY_ID, [525])
    shown = console(proxy, "SHOW CONFIG") + proxy.get("/stats") + proxy.get("/metrics") + proxy.output()
    assert "pager:********@" in shown and "w@rd" not in shown
    assert 'pgkeyset_cursor_store_lookups_total{result="hits"} 1' in shown


def test_a_bare_socket_needs_no_login(rig):
    store = Store(rig)
    store.ask("CONFIG", "SET", "requirepass", "")
    assert figures(store.proxy(url=str(store.socket)))["ok"]


def test_a_reload_corrects_moves_keeps_and_removes_the_store(rig):
    first, second = Store(rig), Store(rig)
    proxy = rig.proxy("", store_settings(rig, first.url.replace(PASSWORD, "hunter2")))
    pair = proxy.pair()
    wait_for(lambda: "it refuses the login with WRONGPASS" in proxy.output(), "a warning")

    def reload(url):
        proxy.configure("", store_settings(rig, url))
        assert "restart" not in console(proxy, "RELOAD")

    for offset, store in ((100, first), (5000, second)):
        reload(store.url)
        wait_for(lambda: b"cmd=ping" in store.ask("CLIENT", "LIST"), "the proxy to connect")
        wait_for_health(proxy)
        pair.walk(BY_ID, [offset])
        wait_for(store.entries, "the page to be stored")
    connection = second.ask("CLIENT", "LIST").split()[0]
    reload(second.url)
    pair.walk(BY_ID, [15000])
    assert second.ask("CLIENT", "LIST").split()[0] == connection
    reload("none")
    wait_for(lambda: connection not in second.ask("CLIENT", "LIST").split(), "the proxy to leave")
    with proxy.expect(keyset=1):
        pair.walk(BY_ID, [15025])
    assert not figures(proxy)["configured"] and not figures(proxy)["ok"] and "hunter2" not in proxy.output()


def test_a_new_secret_waits_for_a_restart(rig):
    store = Store(rig)
    for proxy in (store.proxy(), rig.proxy()):
        proxy.configure("", store_settings(rig, store.url, SECRET.upper()))
        assert "a restart is needed to change cursor_store_secret_file" in console(proxy, "RELOAD")
        proxy.pair().cheap_walk(BY_ID)


@pytest.mark.parametrize("rules", ["", "[defaults]\nconsistency = keyset\nscope = shared"])
def test_the_store_does_not_undo_reset_cursors(rig, rules):
    store = Store(rig)
    store.proxy(rules).pair().walk(BY_ID, [500])
    wait_for(store.entries, "the page to be stored")
    reset, other = store.proxy(rules), store.proxy(rules)
    console(reset, "RESET CURSORS")
    with reset.expect(cold=1):
        reset.pair().walk(BY_ID, [525])
    with other.expect(keyset=1):
        other.pair().walk(BY_ID, [550])


@pytest.mark.parametrize("url, secret, cause", [
    ("redis://:hunter2@127.0.0.1", None, ":2: cursor_store needs cursor_store_secret_file"),
    ("redis://:hunter2@127.0.0.1", "short\n", ":3: cursor_store_secret_file: it must hold from 32"),
    ("rediss://:hunter2@127.0.0.1", SECRET, "TLS to the store is not supported"),
    ("http://:hunter2@127.0.0.1", SECRET, "write redis://"),
    ("redis://:hunter2", SECRET, "the port must be"),
    ("redis://:hunter2@", SECRET, "the host is missing"),
    ("redis://:hunter2%@127.0.0.1", SECRET, "%25"),
    ("redis://:hunter2@127.0.0.1/x", SECRET, "the database must be a number"),
    ("redis://127.0.0.1?password=hunter2", SECRET, "no options"),
    ("unix://:hunter2@relative", SECRET, "write unix://")])
def test_a_bad_setting_is_named_without_the_password(rig, tmp_path, url, secret, cause):
    (tmp_path / "secret").write_text(secret or "")
    (tmp_path / "a.ini").write_text(f"[proxy]\ncursor_store = {url}\n"
                                    + ("cursor_store_secret_file = secret\n" if secret else ""))
    checked = rig.run("--check", "-c", str(tmp_path / "a.ini"))
    assert checked.returncode != 0 and cause in checked.stderr and "hunter2" not in checked.stderr
