/* The config loader. An input is the file itself. */
#include "conf/config.h"
#include "tests/fuzz/fuzz.h"

static void check_entry(void *context, const ConfigEntry *entry)
{
    (void)context;
    touch(bytes_of(entry->section));
    touch(bytes_of(entry->value));
    REQUIRE(config_has_key(bytes_of(entry->key)));
}

static void check_columns(RuleColumns columns)
{
    for (size_t i = 0; i < columns.count; i++)
        REQUIRE(strlen(columns.items[i].text) > 0);
}

static void check_rule(Rule rule)
{
    REQUIRE(rule.min_offset >= 0 && rule.max_age_ms > 0 && rule.max_pages > 0);
    check_columns(rule.unique_key);
    for (size_t i = 0; i < rule.orderings.count; i++)
        check_columns(rule.orderings.items[i]);
}

static void check_settings(const Settings *settings)
{
    char text[CONFIG_MAX_ADDRESS];
    touch(bytes_of(addresses_text(&settings->upstreams, text, sizeof text)));
    REQUIRE(settings->upstreams.count >= 1 && settings->upstreams.count <= CONFIG_MAX_UPSTREAMS);
    REQUIRE(settings->workers >= 1 && settings->workers <= CONFIG_MAX_WORKERS);
    REQUIRE(settings->max_connections > 0 && settings->cursor_memory > 0 && settings->login_timeout_ms > 0);
    REQUIRE(address_is_local(&settings->admin) || settings->admin_password);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){.file = "f"}, (Bytes){(const char *)data, size}, error);
    if (!config) {
        REQUIRE(strncmp(error, "f:", 2) == 0 && error[2] >= '1' && error[2] <= '9');
        return 0;
    }
    check_settings(config_settings(config));
    check_rule(config_rule((ConfigView){config, "shop", "app"}, "public", "orders"));
    check_rule(config_rule((ConfigView){config, "shop", "app"}, "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa",
                           "Odd \"name\".\xff"));
    REQUIRE(config_list(config, check_entry, NULL));
    config_release(config);
    return 0;
}
