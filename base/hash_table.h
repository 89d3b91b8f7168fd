/* uthash on the project's allocator. An add that runs out of memory leaves the item's `hh.tbl` NULL. */
#pragma once

#include "base/memory.h"

#define HASH_NONFATAL_OOM 1
#define uthash_malloc(size) memory_new(size)
#define uthash_free(block, size) memory_free(block)

#include <uthash.h>
#include <utlist.h>
