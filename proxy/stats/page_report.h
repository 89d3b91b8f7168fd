/* From a job's verdict to what the stats take. */
#pragma once

#include "proxy/stats/stats.h"
#include "rewrite/job.h"

/* All but the times. It borrows from the finished job and from `caller`. */
PageReport page_report_of(const Verdict *verdict, const Caller *caller, bool succeeded);
