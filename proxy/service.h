/* The running process: its configuration, ports and workers, from start to drain. Main thread only. */
#pragma once

#include "conf/config.h"

/* Serves until told to stop, and returns the exit code. */
int service_run(const ConfigSource *source);

/* Whether the configuration and the files that it names can be loaded. */
bool service_check(const ConfigSource *source, char error[CONFIG_MAX_ERROR]);
