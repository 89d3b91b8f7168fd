#include "conf/keys.h"

enum {
    KILOBYTE = 1024,
    SECOND = 1000,
    DAY = 24 * 60 * 60 * SECOND,
};

#define SETTING(key, field, kind, text) \
    .name = #key, .offset = offsetof(Settings, field), .type = &type_##kind, .default_value = (text)
#define RULE(key, field, kind, text) \
    .name = #key, .offset = offsetof(StatedRule, field), .type = &type_##kind, .default_value = (text), \
    .is_rule = true

const Key keys[KEY_COUNT] = {
    {SETTING(listen, listen, address, "127.0.0.1:7432")},
    {SETTING(upstream, upstreams, addresses, "127.0.0.1:5432")},
    {SETTING(admin, admin, address, "127.0.0.1:7433")},
    {SETTING(workers, workers, count, "1"), .min = 1, .max = CONFIG_MAX_WORKERS},
    {SETTING(max_connections, max_connections, count, "1000"), .min = 1, .max = 1000000},
    {SETTING(cursor_memory, cursor_memory, size, "64MB"), .min = KILOBYTE, .max = INT64_C(1) << 40},
    {SETTING(cursor_store, cursor_store, store_url, "")},
    {SETTING(cursor_store_secret_file, cursor_store_secret_file, path, "")},
    {SETTING(cursor_store_timeout, cursor_store_timeout_ms, duration, "10ms"), .min = 1, .max = SECOND},
    {SETTING(tls_cert, tls_cert, path, "")},
    {SETTING(tls_key, tls_key, path, "")},
    {SETTING(client_sslmode, client_sslmode, choice, "allow"), .choices = {"allow", "require"}},
    {SETTING(upstream_sslmode, upstream_sslmode, choice, "prefer"),
     .choices = {"disable", "allow", "prefer", "require", "verify-ca", "verify-full"}},
    {SETTING(upstream_ca, upstream_ca, path, ""), .choices = {"system"}},
    {SETTING(auth, auth, choice, "relay"), .choices = {"relay", "password"}},
    {SETTING(allow_passwordless, allow_passwordless, switch, "off")},
    {SETTING(admin_password, admin_password, secret, "")},
    {SETTING(admin_password_file, admin_password_file, path, "")},
    {SETTING(login_timeout, login_timeout_ms, duration, "60s"), .min = 1, .max = DAY},
    {SETTING(shutdown_timeout, shutdown_timeout_ms, duration, "30s"), .max = DAY},
    {SETTING(tcp_keepalive, tcp_keepalive_ms, duration, "60s"), .max = DAY / 3, .choices = {"off"}},
    {SETTING(log_level, log_level, choice, "info"), .choices = {"debug", "info", "warning", "error"}},
    {SETTING(log_connections, log_connections, switch, "off")},
    {SETTING(application_name_add_host, application_name_add_host, switch, "off")},

    {RULE(mode, rule.mode, choice, "rewrite"), .choices = {"rewrite", "observe", "off", "verify"}},
    {RULE(consistency, rule.consistency, choice, "exact"), .choices = {"exact", "keyset"}},
    {RULE(scope, scope, choice, "auto"), .choices = {"connection", "shared", "auto"}},
    {RULE(min_offset, rule.min_offset, count, "0"), .max = INT64_C(1000000000000000)},
    {RULE(max_age, rule.max_age_ms, duration, "10min"), .min = 1, .max = INT64_C(365) * DAY},
    {RULE(max_pages, rule.max_pages, count, "1000"), .min = 1, .max = 1000000},
    {RULE(unique_key, rule.unique_key, columns, "none")},
    {RULE(tiebreak, rule.tiebreak, switch, "off")},
    {RULE(unordered, rule.unordered, choice, "pass"), .choices = {"pass", "primary_key"}},
    {RULE(ordering, rule.orderings, orderings, "any")},
    {RULE(revisit, rule.revisit, choice, "limit"), .choices = {"limit", "bounded"}},
    {RULE(reuse_counts, reuse_counts, auto_switch, "auto"), .choices = {"off", "on", "auto"}},
};

const Key *key_find(Bytes name)
{
    for (size_t i = 0; i < KEY_COUNT; i++) {
        if (text_is_word(name, keys[i].name))
            return &keys[i];
    }
    return NULL;
}

const char *key_nearest(Bytes name)
{
    Suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < KEY_COUNT; i++)
        suggestion_offer(&suggestion, keys[i].name);
    return suggestion.nearest;
}
