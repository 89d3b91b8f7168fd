"""Rules by database and role, and the comment that opts out."""

from harness import DEEP

BY_ID = "SELECT * FROM orders ORDER BY id"
WARM = len(DEEP) - 1


def test_a_role_that_is_off_stays_off_whatever_its_tables_say(rig):
    rig.sql("DROP ROLE IF EXISTS auditor; CREATE ROLE auditor LOGIN SUPERUSER")
    proxy = rig.proxy("[role auditor]\nmode = off\n[table orders]\nmode = rewrite")
    proxy.pair(user="auditor").walk(BY_ID)
    assert proxy.reasons() == {"rule_off": len(DEEP)}
    proxy.pair().cheap_walk(BY_ID)


def test_a_tables_section_can_name_its_database(rig):
    for database, keyset in (("postgres", 0), ("template1", WARM)):
        proxy = rig.proxy(f"[table orders in {database}]\nmin_offset = 50000\n[table orders]\nmin_offset = 1")
        with proxy.expect(keyset=keyset):
            proxy.pair().walk(BY_ID)


def test_a_comment_opts_out_and_a_string_does_not(rig):
    proxy = rig.proxy()
    pair = proxy.pair()
    pair.cheap_walk("SELECT *, '/* pgkeyset:off */' FROM orders ORDER BY id")
    pair.cheap_walk(BY_ID, warm=1)
    pair.walk(f"/* pgkeyset:off */ {BY_ID}")
    assert proxy.reasons() == {"opted_out": len(DEEP)}
