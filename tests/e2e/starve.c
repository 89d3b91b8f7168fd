/* Linked into pgkeyset-starved: a test chooses which allocations fail, through the file that STARVE names. */
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/memory.h"

/* Allocations are counted from 1, and those from `first` to `last` fail. */
typedef struct {
    _Atomic int64_t count, first, last;
} Famine;

static Famine *famine;

static bool should_fail(void)
{
    int64_t number = ++famine->count;
    return number >= famine->first && number <= famine->last;
}

__attribute__((constructor)) static void begin(void)
{
    const char *path = getenv("STARVE");
    int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    famine = mmap(NULL, sizeof *famine, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (famine == MAP_FAILED)
        abort();
    close(fd);
    memory_set_fault_hook(should_fail);
}
