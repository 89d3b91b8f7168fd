/* The client's side of SCRAM-SHA-256 (RFC 5802 and 7677), as PostgreSQL speaks it. No sockets. */
#pragma once

#include "base/buffer.h"

#define SCRAM_MECHANISM "SCRAM-SHA-256"
#define SCRAM_BOUND_MECHANISM "SCRAM-SHA-256-PLUS"

enum {
    SCRAM_KEY_SIZE = 32,
    SCRAM_NONCE_LENGTH = 24,
    SCRAM_SIGNATURE_LENGTH = 44, /* a key's size in base64 */
    SCRAM_MAX_SALT = 768,
    SCRAM_MAX_PREPARED = 4096, /* a longer password skips SASLprep, whose cost is quadratic */
    SCRAM_MAX_ITERATIONS = 1000000,
};

typedef enum {
    SCRAM_UNBOUND,     /* we cannot bind to this channel */
    SCRAM_NOT_OFFERED, /* we could, which lets a server notice that its offer was removed on the way */
    SCRAM_BOUND,
} ScramBinding;

/* Zeroed is ready for scram_begin. */
typedef struct {
    Buffer transcript; /* the RFC's AuthMessage so far */
    Buffer channel;    /* the GS2 header and the binding data */
    size_t final_at;   /* where our final message starts in `transcript` */
    Buffer salt;
    int iterations;
    unsigned char salted_password[SCRAM_KEY_SIZE];
    bool has_key;
} Scram;

/* Wipes the key. */
void scram_free(Scram *scram);

bool scram_make_nonce(char nonce[SCRAM_NONCE_LENGTH + 1]);

/* The steps in order. `user` is empty for PostgreSQL, which takes it from the startup packet. */
void scram_begin(Scram *scram, const char *user, const char *nonce, ScramBinding binding, Bytes binding_data,
                 Buffer *first);

/* NULL, or what is wrong with the server's challenge. */
const char *scram_read_challenge(Scram *scram, Bytes challenge);

/* The slow step: up to a second at SCRAM_MAX_ITERATIONS. */
void scram_derive_key(Scram *scram, const char *password);

/* False if memory ran out in this or an earlier step. */
bool scram_write_proof(Scram *scram, Buffer *final);

/* What a server that knows the password puts in its last message. */
bool scram_sign_as_server(const Scram *scram, char text[SCRAM_SIGNATURE_LENGTH + 1]);

/* Whether the server's last message proves that it knows the password too. */
bool scram_verify_server(const Scram *scram, Bytes outcome);
