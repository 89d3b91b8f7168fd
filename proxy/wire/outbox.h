/* The bytes to send to one side after one read. Bytes that are only relayed stay where they were read. */
#pragma once

#include "base/buffer.h"

/* Its content is `copied`, then `borrowed`. Zeroed is empty. */
typedef struct {
    Buffer copied;
    Bytes borrowed;
} Outbox;

/* The buffer to append new messages to. */
static inline Buffer *outbox_buffer(Outbox *outbox)
{
    if (outbox->borrowed.size > 0) {
        buffer_append(&outbox->copied, outbox->borrowed);
        outbox->borrowed = (Bytes){0};
    }
    return &outbox->copied;
}

/* Adds bytes that stay valid until the outbox is cleared or outbox_buffer is called. */
static inline void outbox_lend(Outbox *outbox, Bytes bytes)
{
    if (outbox->borrowed.size > 0 && outbox->borrowed.data + outbox->borrowed.size == bytes.data) {
        outbox->borrowed.size += bytes.size;
        return;
    }
    outbox_buffer(outbox);
    outbox->borrowed = bytes;
}

/* The whole content as one run. Check `copied.failed` afterwards. */
static inline Bytes outbox_bytes(Outbox *outbox)
{
    return outbox->copied.size == 0 ? outbox->borrowed : buffer_bytes(outbox_buffer(outbox));
}

static inline void outbox_clear(Outbox *outbox)
{
    buffer_clear(&outbox->copied);
    outbox->borrowed = (Bytes){0};
}
