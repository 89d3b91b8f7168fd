/* Reads HOST:PORT, [IPV6]:PORT or the path of a Unix socket. */
#pragma once

#include "conf/config.h"

/* NULL, or what is wrong with `text`. */
const char *address_parse(const char *text, Address *address);
