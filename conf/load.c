/* Builds a Config: the defaults, the file, the environment, the flags, then the checks that span keys. */
#include <ctype.h>
#include <stdio.h>

#include "conf/environment.h"
#include "conf/ini_file.h"
#include "conf/password_file.h"
#include "conf/sections.h"

enum {
    MAX_SECTIONS = 4096,
    MAX_SHOWN_NAME = 64,
};

typedef enum {
    SECTION_NONE,
    SECTION_PROXY,
    SECTION_DEFAULTS,
    SECTION_NAMED,
} SectionKind;

typedef struct {
    Reading reading;
    Config *config;
    IniVisitor ini; /* its line is 0 while the file is not at fault */
    SectionKind section;
    Section *named;
    char variable[ENVIRONMENT_MAX_NAME]; /* the one that is at fault, or empty */
} Loader;

static bool set_key(Loader *loader, const Key *key, Bytes value)
{
    void *fields = &loader->config->settings;
    if (loader->section == SECTION_NAMED) {
        fields = &loader->named->stated;
        loader->named->sets[key - keys] = true;
    } else if (key->is_rule) {
        fields = &loader->config->defaults;
    }
    loader->config->lines[key - keys] = loader->ini.line;
    return key->type->parse(&loader->reading, key, value, (char *)fields + key->offset);
}

/* A heading that is given again continues its section. */
static bool enter_named(Loader *loader, Bytes heading, PatternKind kind, Bytes name)
{
    Pattern pattern;
    if (!pattern_parse(&loader->reading, kind, name, &pattern))
        return false;
    size_t count = 0;
    Section **place = kind == PATTERN_TABLE ? &loader->config->tables : &loader->config->logins;
    for (; *place && !pattern_equal(&(*place)->pattern, &pattern); place = &(*place)->next)
        count++;
    if (count == MAX_SECTIONS)
        return reading_fail(&loader->reading, "more than %d %s have a section: use patterns with *",
                            MAX_SECTIONS, kind == PATTERN_TABLE ? "tables" : "roles and databases");
    if (!*place) {
        const char *copy = reading_copy(&loader->reading, heading);
        *place = copy ? reading_new(&loader->reading, sizeof **place) : NULL;
        if (!*place)
            return false;
        **place = (Section){.heading = copy, .pattern = pattern};
    }
    loader->section = SECTION_NAMED;
    loader->named = *place;
    return true;
}

/* Removes the letters, digits, `_` and `-` that `text` starts with. */
static Bytes take_word(Bytes *text)
{
    size_t size = 0;
    while (size < text->size && size < MAX_SHOWN_NAME &&
           (isalnum((unsigned char)text->data[size]) || strchr("_-", text->data[size])))
        size++;
    return bytes_take(text, size);
}

static bool on_heading(void *context, Bytes heading)
{
    static const char *const kinds[] = {
        [PATTERN_TABLE] = "table", [PATTERN_ROLE] = "role", [PATTERN_DATABASE] = "database"};

    Loader *loader = context;
    Bytes rest = heading;
    Bytes word = take_word(&rest);
    Bytes name = text_trim(rest);
    for (PatternKind kind = 0; kind < COUNT_OF(kinds); kind++) {
        if (text_is_word(word, kinds[kind]) && (name.size < rest.size || name.size == 0))
            return enter_named(loader, heading, kind, name);
    }
    loader->section = text_is_word(heading, "proxy") ? SECTION_PROXY : SECTION_DEFAULTS;
    if (text_is_word(heading, "proxy") || text_is_word(heading, "defaults"))
        return true;
    return reading_fail(&loader->reading,
                        "unknown section [%.*s]: the sections are [proxy], [defaults], [table NAME], [role "
                        "NAME] and [database NAME]",
                        text_shown(heading, MAX_SHOWN_NAME), heading.data);
}

static bool reject_key(Reading *reading, Bytes name)
{
    /* Only the first word is repeated: with the = forgotten, a password may follow it. */
    Bytes rest = name;
    Bytes word = take_word(&rest);
    if (word.size == 0)
        return reading_fail(reading, "expected a key at the start of the line; a comment starts with ; or #");
    if (key_find(word))
        return reading_fail(reading, "expected = after \"%.*s\"", (int)word.size, word.data);
    return reading_fail(reading, "unknown key \"%.*s%s\": the nearest valid key is \"%s\"", (int)word.size,
                        word.data, rest.size > 0 ? "..." : "", key_nearest(name));
}

static bool on_entry(void *context, Bytes name, Bytes value)
{
    Loader *loader = context;
    if (text_is_quoted(name))
        name = (Bytes){name.data + 1, name.size - 2};
    const Key *key = key_find(name);
    if (!key)
        return reject_key(&loader->reading, name);
    if (loader->section == SECTION_NONE || key->is_rule == (loader->section == SECTION_PROXY))
        return reading_fail(&loader->reading, "%s belongs under %s", key->name,
                            key->is_rule ? "[defaults] or [table NAME]" : "[proxy]");
    return set_key(loader, key, value);
}

static bool set_defaults(Loader *loader)
{
    for (size_t i = 0; i < KEY_COUNT; i++) {
        if (keys[i].default_value[0] && !set_key(loader, &keys[i], bytes_of(keys[i].default_value)))
            return false;
    }
    return true;
}

static const Key *key_named(const char *name)
{
    return key_find(bytes_of(name));
}

/* What follows is in no file: it has no line, and its paths start at the working directory. */
static void leave_file(Loader *loader)
{
    loader->section = SECTION_NONE;
    loader->ini.line = 0;
    loader->reading.file = NULL;
    loader->reading.is_verbatim = true;
}

static bool set_environment(Loader *loader, char *const *environment)
{
    leave_file(loader);
    /* Either way to give the password replaces both of the file's. */
    if (environment_value(environment, key_named("admin_password")).size > 0 ||
        environment_value(environment, key_named("admin_password_file")).size > 0)
        loader->config->settings.admin_password = loader->config->settings.admin_password_file = NULL;
    for (const Key *key = keys; key < keys + KEY_COUNT; key++) {
        Bytes value = key->is_rule ? (Bytes){0} : environment_value(environment, key);
        if (value.size > 0 && !(ini_check_line(&loader->reading, value) && set_key(loader, key, value))) {
            environment_name(key, loader->variable);
            return false;
        }
    }
    return true;
}

static bool set_flags(Loader *loader, const ConfigSource *source)
{
    const struct {
        const char *key, *value;
    } flags[] = {{"listen", source->listen}, {"upstream", source->upstream},       {"admin", source->admin},
                 {"mode", source->mode},     {"consistency", source->consistency}, {"scope", source->scope}};

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i].value && !set_key(loader, key_named(flags[i].key), bytes_of(flags[i].value)))
            return false;
    }
    return true;
}

static int line_of(const Config *config, const char *key)
{
    return config->lines[key_named(key) - keys];
}

/* Blames the later of two keys. */
static bool conflict(Loader *loader, const char *key, const char *other_key, const char *cause)
{
    int line = line_of(loader->config, key);
    int other_line = line_of(loader->config, other_key);
    loader->ini.line = line > other_line ? line : other_line;
    return reading_fail(&loader->reading, "%s", cause);
}

static bool check_upstream_tls(Loader *loader)
{
    const Settings *settings = &loader->config->settings;
    const char *roots = settings->upstream_ca;
    if (!settings_allow_any_tls(settings))
        return true;
    if (!roots && settings->upstream_sslmode >= SSLMODE_VERIFY_CA)
        return conflict(loader, "upstream_sslmode", "upstream_ca",
                        "verifying the upstream needs upstream_ca: a PEM file, or system");
    /* Anyone can get a certificate from the system's authorities, so there only the name proves anything. */
    if (roots && strcmp(roots, "system") == 0 && settings->upstream_sslmode != SSLMODE_VERIFY_FULL)
        return conflict(loader, "upstream_sslmode", "upstream_ca",
                        "upstream_ca = system needs upstream_sslmode = verify-full");
    return true;
}

static bool read_password_file(Loader *loader)
{
    Settings *settings = &loader->config->settings;
    if (!settings->admin_password_file)
        return true;
    if (settings->admin_password)
        return conflict(loader, "admin_password", "admin_password_file",
                        "set admin_password or admin_password_file, not both");
    loader->ini.line = line_of(loader->config, "admin_password_file");
    settings->admin_password =
        password_file_read(&loader->reading, "admin_password_file", settings->admin_password_file);
    return settings->admin_password != NULL;
}

static bool check_settings(Loader *loader)
{
    const Settings *settings = &loader->config->settings;
    if (!settings->tls_cert != !settings->tls_key)
        return conflict(loader, "tls_cert", "tls_key", "tls_cert and tls_key must be set together");
    if (settings->auth == AUTH_PASSWORD && !settings->tls_cert && !settings->listen.is_unix)
        return conflict(loader, "auth", "tls_cert",
                        "auth = password asks for passwords over TLS only: set tls_cert and tls_key");
    if (settings->client_sslmode == CLIENT_SSLMODE_REQUIRE && !settings->tls_cert &&
        !settings->listen.is_unix)
        return conflict(loader, "client_sslmode", "tls_cert",
                        "client_sslmode = require would refuse every client: set tls_cert and tls_key");
    if (!address_is_local(&settings->admin) && !settings->admin_password)
        return conflict(
            loader, "admin", "admin_password",
            "admin is not a local address: set admin_password or admin_password_file under [proxy]");
    if (addresses_include(&settings->upstreams, &settings->listen))
        return conflict(loader, "listen", "upstream",
                        "listen and upstream are the same address: the proxy would connect to itself");
    if (address_equal(&settings->admin, &settings->listen))
        return conflict(loader, "admin", "listen", "admin and listen are the same address");
    if (addresses_include(&settings->upstreams, &settings->admin))
        return conflict(loader, "admin", "upstream", "admin and upstream are the same address");
    return true;
}

static void write_error(char error[CONFIG_MAX_ERROR], const char *file, int line, const char *cause)
{
    int size = 0;
    if (file && line > 0)
        size = snprintf(error, CONFIG_MAX_ERROR, "%s:%d: ", file, line);
    else if (file)
        size = snprintf(error, CONFIG_MAX_ERROR, "%s: ", file);
    if (size >= 0 && size < CONFIG_MAX_ERROR)
        (void)snprintf(error + size, (size_t)(CONFIG_MAX_ERROR - size), "%s", cause);
}

void config_blame(const Config *config, const char *key, const char *cause, char error[CONFIG_MAX_ERROR])
{
    write_error(error, config->file, line_of(config, key), cause);
}

Config *config_parse(const ConfigSource *source, Bytes content, char error[CONFIG_MAX_ERROR])
{
    Loader loader = {.reading.file = source->file, .ini = {on_heading, on_entry, &loader, 0}};
    loader.config = reading_new(&loader.reading, sizeof *loader.config);
    if (loader.config && set_defaults(&loader) && ini_file_visit(&loader.reading, content, &loader.ini) &&
        set_environment(&loader, source->environment) && set_flags(&loader, source) &&
        read_password_file(&loader) && check_settings(&loader) && check_upstream_tls(&loader)) {
        loader.config->file = source->file;
        loader.config->arena = loader.reading.arena;
        atomic_init(&loader.config->references, 1);
        return loader.config;
    }
    const char *variable = loader.variable[0] ? loader.variable : NULL;
    write_error(error, loader.ini.line > 0 ? source->file : variable, loader.ini.line, loader.reading.cause);
    arena_free(&loader.reading.arena);
    return NULL;
}

Config *config_load(const ConfigSource *source, char error[CONFIG_MAX_ERROR])
{
    Reading reading = {0};
    Buffer content = {0};
    Config *config = NULL;
    if (!source->file || ini_file_load(&reading, source->file, &content))
        config = config_parse(source, buffer_bytes(&content), error);
    else
        write_error(error, source->file, 0, reading.cause);
    buffer_free(&content);
    return config;
}
