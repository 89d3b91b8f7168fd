/* What the fuzz targets share.
 *
 * An input is a script of steps, each STEP_MARK, a letter and a payload. The target writes the lengths of
 * messages, so a mutation may grow or shrink one and still be read. seeds.py writes the first scripts.
 */
#pragma once

#include "base/buffer.h"

#define STEP_MARK "\xf5\xa7\xe1"

typedef enum {
    STEP_CLIENT_MESSAGE = 'C', /* a kind and a body */
    STEP_SERVER_MESSAGE = 'S',
    STEP_CLIENT_BYTES = 'c', /* as they are */
    STEP_SERVER_BYTES = 's',
    STEP_PACKET = 'P',  /* from the client: a body that has a length and no kind */
    STEP_OPTIONS = 'O', /* each target has its own meaning for these two */
    STEP_SPECIAL = 'X',
    STEP_CUT = '/',    /* from now on, input comes in pieces of this many bytes; 0 is whole */
    STEP_STARVE = 'M', /* the allocation that many ahead fails */
} StepKind;

typedef struct {
    Bytes rest;
    size_t piece_size;
    bool was_starved;
    char *bytes; /* of the current step, in a block of their exact size */
} Script;

typedef struct {
    StepKind kind; /* messages and packets arrive as STEP_CLIENT_BYTES and STEP_SERVER_BYTES */
    Bytes bytes;
} Step;

Script script_open(const uint8_t *data, size_t size);

/* Carries out STEP_CUT and STEP_STARVE itself. The step is valid until the next call. */
bool script_next(Script *script, Step *step);
void script_close(Script *script);

/* Whether `bytes` is a run of whole messages. */
bool are_whole_messages(Bytes bytes);

/* Reads every byte, so that the sanitizer sees a stale or an overlong run. */
void touch(Bytes bytes);

_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size); /* NOLINT(readability-identifier-naming) */
