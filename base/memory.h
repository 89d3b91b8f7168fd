/* The one allocator. Every allocation may fail, and tests make each one fail in turn. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Zeroed memory, or NULL. */
void *memory_new(size_t size);

/* As realloc: on failure `block` is still the caller's. */
void *memory_resize(void *block, size_t size);

char *memory_copy_string(const char *text);
void memory_free(void *block);

/* Whether the process can grow by `size` bytes just now. Ask before calling a library that ends the process
 * when an allocation fails. */
bool memory_has_room(size_t size);

/* `should_fail` is asked before each allocation; NULL ends that. Set it before threads start. */
void memory_set_fault_hook(bool (*should_fail)(void));
