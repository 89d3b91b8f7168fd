/* Reads HOST:PORT, [IPV6]:PORT or the path of a Unix socket. */
#pragma once

#include "conf/config.h"

/* NULL, or what is wrong with `text`. */
const char *address_parse(const char *text, Address *address);

/* Removes the first address of a list, and its comma. A comma belongs to a socket's path unless a blank, a
 * slash or a HOST:PORT follows it. */
Bytes addresses_take(Bytes *list);
