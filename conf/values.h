/* The types that a key can have: how each is read from text and written back. */
#pragma once

#include "base/buffer.h"
#include "conf/reading.h"

enum {
    KEY_MAX_CHOICES = 6,
};

typedef enum {
    SWITCH_OFF,
    SWITCH_ON,
    SWITCH_AUTO,
} AutoSwitch;

typedef struct Key Key;
typedef struct Unit Unit;

typedef struct {
    size_t size; /* of the field */
    bool (*parse)(Reading *reading, const Key *key, Bytes text, void *field);
    void (*write)(Buffer *out, const Key *key, const void *field);
    const Unit *units;   /* of a number */
    const char *example; /* of a number */
} ValueType;

struct Key {
    const char *name;
    const ValueType *type;
    const char *default_value;
    bool is_rule; /* its field is in StatedRule, not in Settings */
    size_t offset;
    int64_t min, max;
    /* An enum's values in order, a word for the number 0, or a word that is not a path. NULL ends them. */
    const char *choices[KEY_MAX_CHOICES + 1];
};

extern const ValueType type_address, type_addresses, type_auto_switch, type_choice, type_columns, type_count,
    type_duration, type_orderings, type_path, type_secret, type_size, type_store_url, type_switch;
