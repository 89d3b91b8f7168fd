#include "conf/password_file.h"

#include <sys/stat.h>

#include "conf/ini_file.h"

const char *password_file_read(Reading *reading, const char *key, const char *path)
{
    Reading file = {0};
    Buffer content = {0};
    struct stat status;
    /* A pipe would stall a reload, and with it the thread that accepts clients. */
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        reading_fail(&file, "it is not a regular file");
    else if (ini_file_load(&file, path, &content))
        ini_file_keep_first_line(&file, &content);
    if (content.size == 0)
        reading_fail(&file, "its first line is empty");
    const char *password = NULL;
    if (file.cause[0])
        reading_fail(reading, "%s cannot be \"%s\": %s", key, path, file.cause);
    else
        password = reading_copy(reading, buffer_bytes(&content));
    buffer_free(&content);
    return password;
}
