/* Statements that differ only in the aliases of their tables mean the same. */
#pragma once

#include "parser/scan.h"

/* As the scan's `text_id`, but equal for any choice of aliases. False if the statement seems to have none.
 * Only a parse tree shows whether they are aliases: see Page.has_free_aliases. */
bool aliases_identify(const Scan *scan, Digest *id);
