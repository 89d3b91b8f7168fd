"""The reference pages and the example file against what the binary itself lists, and the docs against the tree."""

import re
from contextlib import closing

import pytest

from harness.system import ROOT
from harness.wire import Connection

EXAMPLE = ROOT / "conf/pgkeyset.ini"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def admin(rig):
    return rig.cleanup.enter_context(closing(Connection(rig.proxy().admin)))


def table_rows(page, heading=""):
    """The cells of each table row of the page, or of that section, that starts with code, without backticks."""
    text = (ROOT / "docs" / page).read_text()
    lines = (text[text.index(heading):].partition("\n## ")[0] if heading else text).splitlines()
    return [[cell.strip().replace("`", "") for cell in line.strip("|").split("|")]
            for line in lines if line.startswith("| `")]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_relative_link_and_anchor_resolves():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))]
    assert len(links) > len(PAGES)
    assert [(page.name, link) for page, link in links if not resolves(page, link)] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_every_test_file_that_the_docs_name_exists():
    named = {name for page in PAGES for name in re.findall(r"(?:\w+/)+test_\w+\.py", page.read_text())}
    assert named
    assert [name for name in named if not (ROOT / "tests/e2e" / name.removeprefix("tests/e2e/")).exists()] == []


def test_every_reason_has_its_meaning_and_its_remedy(admin):
    rows = table_rows("reasons.md", "## Why a page was passed")
    remedies = {name: remedy for name, _, remedy in admin.rows("SHOW REASONS")}
    assert {name: remedy for name, _, remedy in rows} == remedies
    assert all(meaning for _, meaning, _ in rows)


def test_every_key_is_documented_with_its_default(admin):
    documented = {row[0]: row[1] for row in table_rows("configuration.md")}
    for _, key, _, default in admin.rows("SHOW CONFIG"):
        assert documented.get(key) == (default or "none"), key


def test_the_example_file_is_valid_and_shows_every_default(rig, admin, tmp_path):
    text = EXAMPLE.read_text()
    shown = dict(re.findall(r'^;?(\w+) = ?"*(.*?)"*$', text.partition(";[table")[0], re.MULTILINE))
    assert shown == {key: default for _, key, _, default in admin.rows("SHOW CONFIG")}
    uncommented = tmp_path / "all.ini"
    uncommented.write_text(re.sub(r"^;(?=\S)", "", text, flags=re.MULTILINE))
    for file in (EXAMPLE, uncommented):
        assert rig.run("--check", "-c", str(file)).returncode == 0


def test_every_command_figure_and_metric_is_documented(rig, admin):
    page = (ROOT / "docs/admin.md").read_text()
    names = [row[0] for row in admin.rows("SHOW HELP") + admin.rows("SHOW STATS")]
    names += re.findall(r"# TYPE pgkeyset_(?:table_)?(\w+)", rig.proxies[0].get("/metrics"))
    assert [name for name in names if not re.search(f"`{re.escape(name)}[`{{]", page)] == []


def test_check_names_the_file_and_the_line(rig, tmp_path):
    file = tmp_path / "a.ini"
    file.write_text("[proxy]\r\ntls_cert = a.crt\r\n", encoding="utf-16")
    checked = rig.run("--check", "-c", str(file))
    assert checked.returncode != 0 and f'{file}:2: tls_cert: cannot read "{tmp_path}/a.crt"' in checked.stderr
    for path, cause in ((tmp_path / "b.ini", "No such file"), (tmp_path, "Is a directory"), ("/dev/zero", "1 MB")):
        assert cause in rig.run("--check", "-c", str(path)).stderr
