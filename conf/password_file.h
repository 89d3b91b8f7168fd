/* A password that is kept in a file of its own. */
#pragma once

#include "conf/reading.h"

/* The file's first line, or NULL with a cause that names `key` and repeats nothing of the content. */
const char *password_file_read(Reading *reading, const char *key, const char *path);
