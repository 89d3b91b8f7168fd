#include "base/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    HEAP_STEP = 2 * 1024 * 1024, /* malloc may ask the system for this much more than it needs */
};

static bool (*fault_hook)(void);

void *memory_new(size_t size)
{
    return fault_hook && fault_hook() ? NULL : calloc(1, size);
}

void *memory_resize(void *block, size_t size)
{
    return fault_hook && fault_hook() ? NULL : realloc(block, size);
}

char *memory_copy_string(const char *text)
{
    size_t size = strlen(text) + 1;
    char *copy = memory_resize(NULL, size);
    return copy ? memcpy(copy, text, size) : NULL;
}

void memory_free(void *block)
{
    free(block);
}

/* A mapping that is never touched costs no memory, but meets the same limits as malloc. */
bool memory_has_room(size_t size)
{
    if (fault_hook && fault_hook())
        return false;
    void *trial = mmap(NULL, size + HEAP_STEP, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return trial != MAP_FAILED && munmap(trial, size + HEAP_STEP) == 0;
}

void memory_set_fault_hook(bool (*should_fail)(void))
{
    fault_hook = should_fail;
}
