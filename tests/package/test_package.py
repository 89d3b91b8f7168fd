"""`make install` and `make deb`, from a copy of the checkout that is gone before anything runs."""

import re
import shutil
import subprocess
from contextlib import ExitStack, closing

import pytest

from harness import Rig, Server, free_port
from harness.network import Peer
from harness.system import ROOT


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"})
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Holds the package, its contents in deb/, an installation in local/ and a staged one in staged/."""
    home = tmp_path_factory.mktemp("installed")
    checkout = shutil.copytree(ROOT, home / "checkout", ignore=shutil.ignore_patterns(".git", "build", "node_modules"))
    run("make", "-C", checkout, "deb")
    (package,) = checkout.glob("build/pgkeyset_*.deb")
    shutil.copy(package, home / "pgkeyset.deb")
    run("dpkg-deb", "--raw-extract", package, home / "deb")
    (home / "staged/etc/pgkeyset").mkdir(parents=True)
    (home / "staged/etc/pgkeyset/pgkeyset.ini").write_text("; mine\n")
    run("make", "-C", checkout, "-j2", "install", f"PREFIX={home}/local")
    run("make", "-C", checkout, "install", f"DESTDIR={home}/staged")
    shutil.rmtree(checkout)
    return home


@pytest.mark.parametrize("binary", ["deb/usr/bin/pgkeyset", "local/bin/pgkeyset"])
def test_the_installed_binary_does_the_main_job(home, binary, monkeypatch):
    monkeypatch.setattr("harness.proxy.BINARY", home / binary)
    monkeypatch.chdir(home)
    with ExitStack() as cleanup:
        rig = Rig(cleanup.enter_context(closing(Server(rows=0))), cleanup)
        rig.table("t")
        rig.sql(run(home / binary, "watch", "t"))
        proxy = rig.proxy()
        proxy.pair().cheap_walk("SELECT * FROM t ORDER BY id")
        assert "<html" in proxy.get("/").lower()


def test_the_installed_binary_assesses_advises_and_verifies(home, monkeypatch):
    monkeypatch.setattr("harness.proxy.BINARY", home / "deb/usr/bin/pgkeyset")
    monkeypatch.chdir(home)
    with ExitStack() as cleanup:
        server = Server(rows=0, settings="shared_preload_libraries = pg_stat_statements")
        rig, listing = Rig(cleanup.enter_context(closing(server)), cleanup), "SELECT * FROM t ORDER BY k, id"
        rig.table("t")
        rig.sql("CREATE EXTENSION pg_stat_statements")
        proxy = rig.proxy("[defaults]\nmode = verify")
        proxy.pair().walk(listing, [25, 50])
        assert proxy.stats()["verified"] == {"equal": 2, "different": 0}
        conninfo = f"host=127.0.0.1 port={server.port} user=postgres"
        assert "needs an index" in run(home / "deb/usr/bin/pgkeyset", "assess", conninfo)
        rig.sql(proxy.get("/advice.sql"))
        rig.pair().cheap_walk(listing)
    assert (home / "deb/usr/share/doc/pgkeyset/docs/rollout.md").exists()


def test_the_package_declares_its_libraries_and_its_config_file(home):
    depends = re.search(r"^Depends: (.*)", (home / "deb/DEBIAN/control").read_text(), re.M)[1]
    assert all(library in depends for library in ("libuv1", "libssl3", "libpg-query", "libpq5"))
    assert (home / "deb/DEBIAN/conffiles").read_text() == "/etc/pgkeyset/pgkeyset.ini\n"
    run(home / "deb/usr/bin/pgkeyset", "--check", "-c", home / "deb/etc/pgkeyset/pgkeyset.ini")


@pytest.mark.parametrize("action, calls", [("remove", "stop pgkeyset.socket pgkeyset.service\n"), ("upgrade", "")])
def test_removing_the_package_stops_the_service(home, tmp_path, action, calls):
    """The script sees a systemd that runs, and one whose commands are only written down."""
    script = (home / "deb/DEBIAN/prerm").read_text().replace("/run/systemd/system", str(tmp_path))
    (tmp_path / "calls").touch()
    (tmp_path / "deb-systemd-invoke").write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/calls\n')
    (tmp_path / "deb-systemd-invoke").chmod(0o755)
    subprocess.run(["/bin/sh", "-c", script, "prerm", action], env={"PATH": str(tmp_path)}, check=True)
    assert (tmp_path / "calls").read_text() == calls


@pytest.mark.parametrize("unit, binary", [("deb/lib", "/usr/bin"), ("staged/usr/local/lib", "/usr/local/bin")])
def test_the_unit_names_the_final_paths(home, unit, binary):
    text = (home / unit / "systemd/system/pgkeyset.service").read_text()
    assert f"\nExecStart={binary}/pgkeyset -c /etc/pgkeyset/pgkeyset.ini\n" in text


def test_systemd_accepts_the_unit_and_rates_it_well_confined(home):
    unit = home / "local/lib/systemd/system/pgkeyset.service"
    assert "pgkeyset" not in run("systemd-analyze", "verify", "--man=no", unit, unit.with_suffix(".socket"))
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_the_installed_binary_takes_its_socket_from_systemd(home, monkeypatch):
    monkeypatch.setattr("harness.proxy.BINARY", home / "deb/usr/bin/pgkeyset")
    with ExitStack() as cleanup:
        rig, port = Rig(cleanup.enter_context(closing(Server(rows=0))), cleanup), free_port()
        proxy = rig.proxy(settings=f"listen = 127.0.0.1:{port}",
                          launcher=["systemd-socket-activate", f"--listen=127.0.0.1:{port}"])
        proxy.wait_until_listening(port)
        assert Peer.to(rig, port).log_in().value("SELECT 1") == 1
        assert "LISTEN_FDS: 1" in proxy.output() and "ready" in proxy.get("/ready")


def test_the_socket_unit_has_the_configured_address_and_stays_open_during_an_upgrade(home):
    listen = re.search(r"^listen = (.*)", (home / "deb/etc/pgkeyset/pgkeyset.ini").read_text(), re.M)[1]
    assert f"\nListenStream={listen}\n" in (home / "deb/lib/systemd/system/pgkeyset.socket").read_text()
    scripts = "".join(path.read_text() for path in (home / "deb/DEBIAN").glob("p*inst"))
    assert re.findall(r"deb-systemd-invoke (\S+ \S+)", scripts) == ["try-restart 'pgkeyset.service'"]


@pytest.mark.parametrize("folder", ["deb/usr/share/pgkeyset", "local/share/pgkeyset"])
def test_the_files_for_monitoring_are_installed(home, folder):
    installed, sources = ({path.name: path.read_bytes() for path in each.iterdir()}
                          for each in (home / folder, ROOT / "packaging/monitoring"))
    assert installed == sources


def test_lintian_misses_only_the_licence(home):
    printed = run("lintian", "--allow-root", "--fail-on=none", home / "pgkeyset.deb")
    assert set(re.findall(r"^[EW]: pgkeyset: (\S+)", printed, re.M)) == {"no-copyright-file"}


def test_installing_keeps_an_existing_config_file(home):
    assert (home / "staged/etc/pgkeyset/pgkeyset.ini").read_text() == "; mine\n"


def test_the_man_page_has_every_option(home):
    page = (home / "local/share/man/man1/pgkeyset.1").read_text()
    options = set(re.findall(r"--([a-z-]+)", run(home / "local/bin/pgkeyset", "--help")))
    assert len(options) > 5 and not {option for option in options if f"Fl -{option}" not in page}
    assert "@" not in page
