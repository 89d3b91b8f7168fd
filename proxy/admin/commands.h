/* The one table of the console's commands, from which parsing, SHOW HELP and suggestions come. */
#pragma once

#include "proxy/admin/figures.h"
#include "proxy/admin/grid.h"

typedef struct {
    const char *name;
    const char *help; /* NULL for what drivers send by habit: any words may follow, and nothing is done */
    const GridColumn *columns; /* with `show`, or NULL */
    void (*show)(const Snapshot *snapshot, Grid *grid);
    StatsLimits limits;                              /* of the snapshot that it is given */
    bool (*act)(const AdminHost *host, Buffer *out); /* writes its own notices, and its error if it fails */
} AdminCommand;

/* Removes the next command from `text`. `*command` is NULL when only blanks, comments and semicolons were
 * left. An unknown command gives false and an ErrorResponse. */
bool command_take(Bytes *text, const AdminCommand **command, Buffer *out);

/* Runs it and adds its rows to `grid`, or gives false and an ErrorResponse. */
bool command_run(const AdminCommand *command, const AdminHost *host, Grid *grid, Buffer *out);

void command_write_complete(Buffer *out, const AdminCommand *command);

/* Writes an ErrorResponse of severity ERROR, and returns false. `message` may be in any encoding. */
bool command_fail(Buffer *out, const char *sqlstate, const char *message, const char *hint);
