/* A command's own parameters as literals, for a statement that takes none. Only the server can write them. */
#pragma once

#include "rewrite/statement/command.h"

/* One row of text, with a literal for each parameter of `command`, all of which must be its own. A value is
 * NULL if the server would not read it back as it was, as a float under a low extra_float_digits. */
void literals_write_query(Command *query, const Command *command);

/* Whether that row has a literal for each parameter. */
bool literals_are_complete(Bytes row, const Command *command);

/* Appends `sql` with the row's literals in place of its parameters. `storage` is for tokens. */
void literals_fill_in(Buffer *out, Bytes sql, Bytes row, Buffer *storage);
