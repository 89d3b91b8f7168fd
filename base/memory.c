#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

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

void memory_set_fault_hook(bool (*should_fail)(void))
{
    fault_hook = should_fail;
}
