#include "proxy/net/endpoint.h"
#include "tests/unit/suites.h"

START_TEST(only_loopback_is_local)
{
    const struct {
        Address address;
        bool is_local;
        const char *text;
    } cases[] = {
        {{"127.9.9.9", 1, false}, true, "127.9.9.9:1"},
        {{"::1", 2, false}, true, "[::1]:2"},
        {{"::ffff:127.0.0.1", 3, false}, true, "[::ffff:127.0.0.1]:3"},
        {{"/run/socket", 0, true}, true, "unix"},
        {{"198.51.100.127", 4, false}, false, "198.51.100.127:4"},
        {{"::ffff:198.51.100.1", 5, false}, false, "[::ffff:198.51.100.1]:5"},
        {{"2001:db8::7f00:1", 6, false}, false, "[2001:db8::7f00:1]:6"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Endpoints found;
        char text[64];
        ck_assert_int_eq(endpoints_find(&cases[i].address, false, &found), 0);
        endpoint_format(&found.items[0], text, sizeof text);
        ck_assert_str_eq(text, cases[i].text);
        ck_assert_msg(endpoint_is_local(&found.items[0]) == cases[i].is_local, "%s", text);
    }
    Endpoint gone = endpoint_of_peer(-1);
    ck_assert(!endpoint_is_local(&gone));
}
END_TEST

START_TEST(a_name_is_not_looked_up_unless_blocking_is_allowed)
{
    Endpoints found;
    ck_assert_int_eq(endpoints_find(&(Address){"localhost", 1, false}, false, &found), EAI_NONAME);
    ck_assert_uint_eq(found.count, 0);
}
END_TEST

SUITE("endpoint", only_loopback_is_local, a_name_is_not_looked_up_unless_blocking_is_allowed)
