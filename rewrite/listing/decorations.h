/* The tables that add columns to the rows and change nothing else: each is outer-joined by its own key, and
 * only the select list and other such joins read it. */
#pragma once

#include "rewrite/listing/proof.h"

/* `unread` are the tables that nothing reads outside FROM and the select list. */
SourceSet decorations_find(const Frame *frame, SourceSet unread);
