#include "conf/environment.h"

#include <ctype.h>
#include <stdio.h>

const char *environment_name(const Key *key, char name[ENVIRONMENT_MAX_NAME])
{
    (void)snprintf(name, ENVIRONMENT_MAX_NAME, "PGKEYSET_%s", key->name);
    for (char *at = name; *at; at++)
        *at = (char)toupper((unsigned char)*at);
    return name;
}

Bytes environment_value(char *const *environment, const Key *key)
{
    char name[ENVIRONMENT_MAX_NAME];
    size_t size = strlen(environment_name(key, name));
    for (; environment && *environment; environment++) {
        if (strncmp(*environment, name, size) != 0 || (*environment)[size] != '=')
            continue;
        /* A secret that was made with echo, or a file of variables from Windows, brings one along. */
        Bytes value = bytes_of(*environment + size + 1);
        while (value.size > 0 && strchr("\r\n", value.data[value.size - 1]))
            value.size--;
        return value;
    }
    return (Bytes){0};
}
