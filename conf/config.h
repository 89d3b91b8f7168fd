/* The settings and the rules. A Config never changes once loaded, so any thread may read it. */
#pragma once

#include "base/bytes.h"
#include "base/log.h"

enum {
    CONFIG_MAX_ERROR = 512,
    CONFIG_MAX_HOST = 256,
    CONFIG_MAX_NAME = 63, /* PostgreSQL cuts a longer one */
    CONFIG_MAX_ADDRESS = CONFIG_MAX_HOST + sizeof "[]:65535",
    CONFIG_MAX_WORKERS = 64,
    CONFIG_MAX_UPSTREAMS = 8,
};

typedef struct {
    char host[CONFIG_MAX_HOST]; /* a name, an IP address without brackets, or a socket's path */
    uint16_t port;
    bool is_unix;
} Address;

/* At least one, and no two equal. */
typedef struct {
    const Address *items;
    size_t count;
} Addresses;

/* Writes the address as the configuration spells it, and returns `text`. */
const char *address_text(const Address *address, char text[CONFIG_MAX_ADDRESS]);

/* The same for a list. What does not fit is cut off. */
const char *addresses_text(const Addresses *addresses, char *text, size_t size);

bool address_equal(const Address *a, const Address *b);
bool addresses_include(const Addresses *addresses, const Address *address);

/* A Unix socket, a loopback address or localhost. */
bool address_is_local(const Address *address);

/* Where the cursor store is, and how to log in there. */
typedef struct {
    Address address;
    const char *user, *password; /* either may be NULL, but a user has a password */
    int database;
} StoreUrl;

/* Accepts NULL. */
bool store_url_equal(const StoreUrl *a, const StoreUrl *b);

typedef enum {
    SSLMODE_DISABLE,
    SSLMODE_ALLOW,
    SSLMODE_PREFER,
    SSLMODE_REQUIRE,
    SSLMODE_VERIFY_CA,
    SSLMODE_VERIFY_FULL,
} SslMode;

typedef enum {
    CLIENT_SSLMODE_ALLOW,
    CLIENT_SSLMODE_REQUIRE,
} ClientSslMode;

typedef enum {
    AUTH_RELAY,
    AUTH_PASSWORD,
} AuthMode;

/* The [proxy] section. A string that is not set is NULL. */
typedef struct {
    Address listen, admin;
    Addresses upstreams;
    int64_t workers;
    int64_t max_connections;
    int64_t cursor_memory; /* bytes */
    const StoreUrl *cursor_store;
    const char *cursor_store_secret_file;
    int64_t cursor_store_timeout_ms;
    const char *tls_cert, *tls_key;
    ClientSslMode client_sslmode;
    SslMode upstream_sslmode;
    const char *upstream_ca;
    AuthMode auth;
    bool allow_passwordless;
    const char *admin_password; /* also when it comes from admin_password_file */
    const char *admin_password_file;
    int64_t login_timeout_ms;
    int64_t shutdown_timeout_ms;
    int64_t tcp_keepalive_ms; /* 0 turns it off */
    LogLevel log_level;
    bool log_connections;
    bool application_name_add_host;
} Settings;

/* Whether TLS may be used with this upstream. As in libpq, sslmode means nothing on a Unix socket. */
bool settings_allow_tls(const Settings *settings, size_t upstream);
bool settings_allow_any_tls(const Settings *settings);

typedef enum {
    MODE_REWRITE,
    MODE_OBSERVE,
    MODE_OFF,
    MODE_VERIFY,
} Mode;

typedef enum {
    CONSISTENCY_EXACT,
    CONSISTENCY_KEYSET,
} Consistency;

typedef enum {
    SCOPE_CONNECTION,
    SCOPE_SHARED,
} Scope;

typedef enum {
    REVISIT_LIMIT,
    REVISIT_BOUNDED,
} Revisit;

typedef enum {
    UNORDERED_PASS,
    UNORDERED_PRIMARY_KEY,
} Unordered;

/* One item of `ordering` or `unique_key`. */
typedef struct {
    /* A column's name as the catalog spells it: folded to lower case unless it was quoted, and without a
     * qualifier. Anything that is not a name is an expression, kept as written. */
    const char *text;
    bool is_expression;
    bool descending;
    bool nulls_first; /* as in SQL, equal to `descending` unless stated */
} RuleColumn;

typedef struct {
    const RuleColumn *items;
    size_t count;
} RuleColumns;

typedef struct {
    const RuleColumns *items;
    size_t count;
} RuleOrderings;

/* Its pointers live as long as the Config that it came from. */
typedef struct {
    Mode mode;
    Consistency consistency;
    Scope scope;
    int64_t min_offset;
    int64_t max_age_ms;
    int64_t max_pages;
    RuleColumns unique_key;
    bool tiebreak;
    Unordered unordered;
    RuleOrderings orderings; /* none allows any */
    Revisit revisit;
    bool reuse_counts;
} Rule;

/* What the command line and the environment say. Each is NULL when it was not given. */
typedef struct {
    const char *file;
    const char *listen, *upstream, *admin;
    const char *mode, *consistency, *scope;
    char *const *environment; /* as `environ` */
} ConfigSource;

typedef struct Config Config;

/* A Config with one reference, or NULL and "FILE:LINE: cause" in `error`. One thread at a time. The Config
 * borrows the file's name. */
Config *config_load(const ConfigSource *source, char error[CONFIG_MAX_ERROR]);

/* The same, with `content` in place of what `source->file` holds. */
Config *config_parse(const ConfigSource *source, Bytes content, char error[CONFIG_MAX_ERROR]);

/* Writes "FILE:LINE: cause" for a fault that is found later, in what a key of [proxy] names. */
void config_blame(const Config *config, const char *key, const char *cause, char error[CONFIG_MAX_ERROR]);

/* Safe on any thread. config_release accepts NULL. */
Config *config_retain(Config *config);
void config_release(Config *config);

const Settings *config_settings(const Config *config);

/* The rules as they apply to the connections of one role to one database. */
typedef struct {
    const Config *config;
    const char *database, *role;
} ConfigView;

/* The rule of one table: each key from the most specific section that sets it, else from [defaults].
 * `auto` has become the value that it stands for. */
Rule config_rule(ConfigView view, const char *schema, const char *table);

/* Whether the section of the role or the database has `mode = off`, which no table's section undoes. */
bool config_is_off(ConfigView view);

/* Whether any table can have a mode other than off, and whether any can have reuse_counts on. */
bool config_touches_pages(const Config *config);
bool config_reuses_counts(const Config *config);

/* Whether any table can have `unordered = primary_key`. */
bool config_orders_unordered(const Config *config);

bool config_has_key(Bytes name);

/* One key as SHOW CONFIG lists it. The strings last until the visitor returns. */
typedef struct {
    const char *section, *key, *value, *default_value;
} ConfigEntry;

/* Visits every key of [proxy] and [defaults], then what each other section sets. The password is hidden.
 * False when memory runs out. */
bool config_list(const Config *config, void (*visit)(void *context, const ConfigEntry *entry), void *context);
