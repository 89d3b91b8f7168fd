#include "conf/config.h"

#include "conf/sections.h"

Config *config_retain(Config *config)
{
    atomic_fetch_add(&config->references, 1);
    return config;
}

void config_release(Config *config)
{
    if (!config || atomic_fetch_sub(&config->references, 1) > 1)
        return;
    Arena arena = config->arena;
    arena_free(&arena);
}

const Settings *config_settings(const Config *config)
{
    return &config->settings;
}

bool settings_allow_tls(const Settings *settings, size_t upstream)
{
    return settings->upstream_sslmode != SSLMODE_DISABLE && !settings->upstreams.items[upstream].is_unix;
}

bool settings_allow_any_tls(const Settings *settings)
{
    bool allows = false;
    for (size_t i = 0; i < settings->upstreams.count; i++)
        allows |= settings_allow_tls(settings, i);
    return allows;
}

/* Under `exact`, neither a shared cursor nor a reused count can change a result. */
static Rule resolve(const StatedRule *stated)
{
    Rule rule = stated->rule;
    bool is_exact = rule.consistency == CONSISTENCY_EXACT;
    bool is_shared = stated->scope == STATED_SCOPE_AUTO ? is_exact : stated->scope == STATED_SCOPE_SHARED;
    rule.scope = is_shared ? SCOPE_SHARED : SCOPE_CONNECTION;
    rule.reuse_counts = stated->reuse_counts == SWITCH_AUTO ? is_exact : stated->reuse_counts == SWITCH_ON;
    return rule;
}

static void apply(StatedRule *stated, const Section *section, const Subject *subject)
{
    size_t best[KEY_COUNT] = {0};
    for (; section; section = section->next) {
        if (!pattern_matches(&section->pattern, subject))
            continue;
        for (size_t i = 0; i < KEY_COUNT; i++) {
            if (!section->sets[i] || section->pattern.specificity < best[i])
                continue;
            best[i] = section->pattern.specificity;
            memcpy((char *)stated + keys[i].offset, (const char *)&section->stated + keys[i].offset,
                   keys[i].type->size);
        }
    }
}

bool config_is_off(ConfigView view)
{
    if (!view.config->logins)
        return false;
    StatedRule stated = {.rule.mode = MODE_REWRITE};
    apply(&stated, view.config->logins, &(Subject){view.database, view.role, "", ""});
    return stated.rule.mode == MODE_OFF;
}

Rule config_rule(ConfigView view, const char *schema, const char *table)
{
    Subject subject = {view.database, view.role, schema, table};
    StatedRule stated = view.config->defaults;
    apply(&stated, view.config->logins, &subject);
    apply(&stated, view.config->tables, &subject);
    if (config_is_off(view))
        stated.rule.mode = MODE_OFF;
    return resolve(&stated);
}

static bool sets(const Section *section, const char *key)
{
    return section->sets[key_find(bytes_of(key)) - keys];
}

/* Walks the sections of roles and databases, and then those of tables. Start with NULL. */
static const Section *next_section(const Config *config, const Section *section)
{
    const Section *next = section ? section->next : config->logins;
    return next || (section && section->pattern.kind == PATTERN_TABLE) ? next : config->tables;
}

bool config_touches_pages(const Config *config)
{
    bool touches = config->defaults.rule.mode != MODE_OFF;
    for (const Section *section = NULL; !touches && (section = next_section(config, section));)
        touches = sets(section, "mode") && section->stated.rule.mode != MODE_OFF;
    return touches;
}

bool config_reuses_counts(const Config *config)
{
    /* A table may take `auto` from one section and `exact` from another. */
    bool has_on = config->defaults.reuse_counts == SWITCH_ON;
    bool has_auto = config->defaults.reuse_counts == SWITCH_AUTO;
    bool has_exact = config->defaults.rule.consistency == CONSISTENCY_EXACT;
    for (const Section *section = NULL; (section = next_section(config, section));) {
        const StatedRule *stated = &section->stated;
        has_on |= stated->reuse_counts == SWITCH_ON;
        has_auto |= stated->reuse_counts == SWITCH_AUTO;
        has_exact |= sets(section, "consistency") && stated->rule.consistency == CONSISTENCY_EXACT;
    }
    return has_on || (has_auto && has_exact);
}

bool config_orders_unordered(const Config *config)
{
    bool orders = config->defaults.rule.unordered != UNORDERED_PASS;
    for (const Section *section = NULL; !orders && (section = next_section(config, section));)
        orders = sets(section, "unordered") && section->stated.rule.unordered != UNORDERED_PASS;
    return orders;
}

bool config_has_key(Bytes name)
{
    return key_find(name) != NULL;
}

typedef struct {
    void (*visit)(void *context, const ConfigEntry *entry);
    void *context;
    Buffer value;
} Lister;

static void list_key(Lister *lister, const char *section, const Key *key, const void *fields)
{
    lister->value.size = 0;
    key->type->write(&lister->value, key, (const char *)fields + key->offset);
    buffer_append_byte(&lister->value, '\0');
    if (!lister->value.failed)
        lister->visit(lister->context,
                      &(ConfigEntry){section, key->name, lister->value.data, key->default_value});
}

bool config_list(const Config *config, void (*visit)(void *context, const ConfigEntry *entry), void *context)
{
    Lister lister = {.visit = visit, .context = context};
    for (size_t i = 0; i < KEY_COUNT; i++) {
        if (keys[i].is_rule)
            list_key(&lister, "defaults", &keys[i], &config->defaults);
        else
            list_key(&lister, "proxy", &keys[i], &config->settings);
    }
    for (const Section *section = NULL; (section = next_section(config, section));) {
        for (size_t i = 0; i < KEY_COUNT; i++) {
            if (section->sets[i])
                list_key(&lister, section->heading, &keys[i], &section->stated);
        }
    }
    bool ok = !lister.value.failed;
    buffer_free(&lister.value);
    return ok;
}
