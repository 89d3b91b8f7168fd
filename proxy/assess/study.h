/* Runs a job through libpq, as far as the decision whether its statement can be rewritten. */
#pragma once

#include <libpq-fe.h>

#include "rewrite/job.h"

enum {
    STUDY_MAX_ERROR = 256,
};

/* Finishes the job. The statement is described, and never run. `error` gets the server's last complaint, if
 * it had one. */
void study_through_libpq(PGconn *connection, Job *job, const char *sql, char error[STUDY_MAX_ERROR]);
