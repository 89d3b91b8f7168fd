"""The alert rules and the Grafana dashboard of the package, against Debian's Prometheus."""

import json
import re
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from harness import free_port, wait_for
from harness.peers import start
from harness.system import ROOT

ALERTS, DASHBOARD = ROOT / "packaging/monitoring/alerts.yml", ROOT / "packaging/monitoring/grafana.json"


def use(proxy):
    pair = proxy.pair()
    pair.walk("SELECT * FROM orders ORDER BY id", [100, 125])
    pair.walk("SELECT id FROM orders ORDER BY id FOR UPDATE", [100])
    pair.proxied.close()
    pair.direct.close()


@pytest.mark.parametrize("arguments", [("check", "rules", "--lint-fatal", ALERTS),
                                       ("test", "rules", Path(__file__).with_name("alert_cases.yml"))])
def test_promtool_accepts_the_rules_and_each_fires_when_it_should(arguments):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("file", [ALERTS, DASHBOARD], ids=["alerts", "dashboard"])
def test_each_metric_that_is_named_exists(rig, file):
    use(proxy := rig.proxy())
    offered = set(re.findall(r"^pgkeyset_\w+", proxy.get("/metrics"), re.MULTILINE))
    named = set(re.findall(r"pgkeyset_\w+", file.read_text()))
    assert named and named - offered == set()


def test_every_panel_has_data_in_a_real_prometheus(rig):
    proxy, port = rig.proxy(), free_port()
    start(rig, ["prometheus", f"--web.listen-address=127.0.0.1:{port}", f"--storage.tsdb.path=tsdb-{port}",
                "--config.file"], f"""
scrape_configs:
  - job_name: pgkeyset
    scrape_interval: 1s
    static_configs: [{{targets: ["127.0.0.1:{proxy.admin}"]}}]
""", port)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def has_data(expression):
        use(proxy)
        expression = expression.replace("$instance", ".*").replace("$__rate_interval", "5m")
        try:
            reply = opener.open(f"http://127.0.0.1:{port}/api/v1/query?query={urllib.parse.quote(expression)}")
        except urllib.error.HTTPError as error:
            assert error.code == 503, error.read()  # it is still starting
            return False
        with reply:
            return any(series["value"][1] != "NaN" for series in json.load(reply)["data"]["result"])

    panels = json.loads(DASHBOARD.read_text())["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels) > 0
    for panel in panels:
        for target in panel["targets"]:
            wait_for(lambda: has_data(target["expr"]), f"data for {panel['title']}")
