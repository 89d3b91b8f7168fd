/* UTF-8 for text that may be in any encoding. */
#pragma once

#include "base/buffer.h"

bool utf8_is_valid(Bytes text);

/* Appends `text` with \xNN in place of each NUL and each byte that is not UTF-8. */
void utf8_append(Buffer *out, Bytes text);

/* The same, and likewise for control characters, so that the text stays within one line. */
void utf8_append_line(Buffer *out, Bytes text);
