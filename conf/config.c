#include "conf/config.h"

#include "conf/sections.h"

Config *config_retain(Config *config)
{
    atomic_fetch_add(&config->references, 1);
    return config;
}

void config_release(Config *config)
{
    if (config && atomic_fetch_sub(&config->references, 1) == 1)
        allocations_free(config->allocations);
}

const Settings *config_settings(const Config *config)
{
    return &config->settings;
}

Rule config_rule(const Config *config, const char *schema, const char *table)
{
    Rule rule = config->defaults;
    size_t best[KEY_COUNT] = {0};
    for (const TableSection *section = config->tables; section; section = section->next) {
        if (!pattern_matches(&section->pattern, schema, table))
            continue;
        for (size_t i = 0; i < KEY_COUNT; i++) {
            if (!section->sets[i] || section->pattern.specificity < best[i])
                continue;
            best[i] = section->pattern.specificity;
            memcpy((char *)&rule + keys[i].offset, (const char *)&section->rule + keys[i].offset,
                   keys[i].type->size);
        }
    }
    return rule;
}

static bool sets(const TableSection *section, const char *key)
{
    return section->sets[key_find(bytes_of(key)) - keys];
}

bool config_touches_pages(const Config *config)
{
    bool touches = config->defaults.mode != MODE_OFF;
    for (const TableSection *section = config->tables; section && !touches; section = section->next)
        touches = sets(section, "mode") && section->rule.mode != MODE_OFF;
    return touches;
}

bool config_reuses_counts(const Config *config)
{
    bool reuses = config->defaults.reuse_counts;
    for (const TableSection *section = config->tables; section && !reuses; section = section->next)
        reuses = section->rule.reuse_counts;
    return reuses;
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
    for (const TableSection *section = config->tables; section; section = section->next) {
        for (size_t i = 0; i < KEY_COUNT; i++) {
            if (section->sets[i])
                list_key(&lister, section->heading, &keys[i], &section->rule);
        }
    }
    bool ok = !lister.value.failed;
    buffer_free(&lister.value);
    return ok;
}
