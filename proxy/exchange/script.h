/* A Query whose statements are sent in turn, so that each page among them gets an attempt.
 *
 * Those ahead of a page go by Parse, Bind and Execute, in one write with its first step. Those behind the
 * last page go as one Query. A page always stands in a transaction block: where the client's statements share
 * only an implicit transaction, the script opens a block of its own, and ends it. The client's later messages
 * wait.
 */
#pragma once

#include "proxy/exchange/state.h"

/* NULL unless the Query is known to allow this, and may hold a page. Copies it. */
Script *script_new(Exchange *exchange, const Unit *unit);
void script_free(Script *script);

/* Whether the settings under which it was read are still the connection's. */
bool script_still_reads(const Exchange *exchange, const Script *script);

/* Has all of its pages passed, unless `reason` is REASON_NONE. */
void script_pass(Script *script, Reason reason);
bool script_passes_at_once(const Script *script);

/* Takes `script`. Unless it passes at once, the server has answered all that came before. */
void script_start(Exchange *exchange, Script *script);

/* The attempt has ended, and all that it sent has been answered. `passed` is its job, if the statement has
 * yet to run. */
void script_continue(Exchange *exchange, Job *passed);

/* Where a page's CommandComplete is to be written. */
Buffer *script_tag_outlet(Exchange *exchange);

/* Takes in a reply under ROLE_CLOSING. True if it goes to the client. */
bool script_take_reply(Exchange *exchange, WireMessage message);
