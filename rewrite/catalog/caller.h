/* What rewriting knows about one connection. All of it is a guess that each statement's guard confirms. */
#pragma once

#include "base/digest.h"
#include "base/reason.h"
#include "conf/config.h"
#include "rewrite/catalog/context.h"
#include "rewrite/catalog/values.h"

enum {
    CALLER_MAX_GUESSES = 4,
};

/* What a listing's values were last. */
typedef struct {
    Digest id; /* of their SQL */
    char digest[VALUES_DIGEST_SIZE];
    unsigned asks_first; /* so many more pages, since they changed */
} Guess;

/* Zeroed, and then caller_log_in, is ready. */
typedef struct {
    char database[CONFIG_MAX_NAME + 1], role[CONFIG_MAX_NAME + 1]; /* of the login */
    Digest login;                                                  /* of both */
    uint32_t announced_pid;                                        /* in BackendKeyData */

    bool is_known; /* the members below have been read from the server */
    Buffer context;
    size_t context_sizes[DEPTH_COUNT];
    Digest id; /* of the login and the context */
    Reason refusal;
    bool on_standby;
    bool shuns_loops; /* a plan that needs a nested loop would be priced so high that it is compiled */
    bool recodes;     /* text may fail to convert to the client's encoding */
    bool is_direct;   /* no pooler stands between the proxy and the backend */

    bool has_changed;    /* it has had more than one context */
    bool is_outdated;    /* the server has since reported another setting */
    bool is_in_doubt;    /* the client has since run something that may change settings or names */
    bool probes_first;   /* its last page could use no cutoff, by the state of its transaction */
    bool holds_snapshot; /* its last probe ran under REPEATABLE READ */

    Guess guesses[CALLER_MAX_GUESSES];
    unsigned guesses_made;
} Caller;

void caller_log_in(Caller *caller, const char *database, const char *role);

static inline ConfigView caller_view(const Caller *caller, const Config *config)
{
    return (ConfigView){config, caller->database, caller->role};
}

/* Takes in the row of session.sql. True if the context is not the one that was known before. */
bool caller_learn(Caller *caller, Bytes row);

Bytes caller_context(const Caller *caller, Depth depth);

/* Why statements cannot be read under these settings, if they cannot. */
Reason caller_check_encoding(Bytes client_encoding);

void caller_free(Caller *caller);
