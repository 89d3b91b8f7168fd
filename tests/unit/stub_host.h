/* A host for the admin port without a process behind it, for the unit tests and the fuzzer. It has one
 * client, and its reloads fail. */
#pragma once

#include "proxy/admin/host.h"

/* `file` is the text of a valid configuration. Aborts when memory runs out. */
AdminHost stub_host_new(const char *file);
void stub_host_free(AdminHost *host);
