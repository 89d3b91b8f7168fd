/* uthash on the project's allocator. An add that runs out of memory leaves the item's `hh.tbl` NULL. */
#pragma once

#include "base/memory.h"

#define HASH_NONFATAL_OOM 1
#define uthash_malloc(size) memory_new(size)
#define uthash_free(block, size) memory_free(block)

#include <uthash.h>
#include <utlist.h>

/* Most tables are one connection's, and hold an item or two. */
#undef HASH_INITIAL_NUM_BUCKETS
#undef HASH_INITIAL_NUM_BUCKETS_LOG2
#define HASH_INITIAL_NUM_BUCKETS 4U
#define HASH_INITIAL_NUM_BUCKETS_LOG2 2U
