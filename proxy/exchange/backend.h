/* What the server's replies give away about its session: the transaction and the settings. */
#pragma once

#include "base/reason.h"
#include "parser/statements.h"
#include "proxy/wire/wire.h"

typedef enum {
    STANDING_IDLE,
    STANDING_BLOCK,
    STANDING_FAILED,
    STANDING_IMPLICIT, /* something has run in this batch, and no block is known to be open */
    STANDING_UNCLEAR,  /* the server reports a block, which may be an implicit one */
} Standing;

enum {
    FIRST_WITH_PIPELINE_BLOCKS = 18, /* after an Execute, only a Sync ends the implicit transaction */
};

/* Zeroed is ready. */
typedef struct {
    Standing standing;
    uint64_t settings_changes;
    int64_t wrote_at_us; /* the latest command that wrote, or that ended a transaction which had */
    bool has_written;
    bool has_executed;        /* since the last Sync */
    bool settings_unreported; /* changes are reported only before ReadyForQuery */
    long version;             /* the major one; 0 until it is reported */
    bool has_odd_strings, has_odd_encoding;
    bool client_has_utf8, server_has_utf8;
} Backend;

/* What a command may have done. */
typedef struct {
    bool changes_meanings; /* of names, or by settings */
    bool drops_statements;
    bool replaces_statement;
} Effects;

Effects backend_take_tag(Backend *backend, Bytes body);
void backend_take_bind(Backend *backend);
void backend_take_ready(Backend *backend, Bytes body, bool answers_sync);

/* True if the setting changes what statements mean. */
bool backend_take_setting(Backend *backend, Bytes body);

enum {
    SETTINGS_UNKNOWN = 0,
};

/* Equal at two times only if literals are read alike at both. */
uint64_t backend_settings(const Backend *backend);

/* Why statements cannot be cut into tokens, if they cannot. */
Reason backend_check_text(const Backend *backend);

Dialect backend_dialect(const Backend *backend);
