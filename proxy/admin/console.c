#include "proxy/admin/console.h"

#include "base/hash_table.h"
#include "proxy/wire/wire.h"

enum {
    MAX_NAME = 63, /* the part of a name that counts, as in PostgreSQL */
    MAX_COMMANDS_IN_QUERY = 16,
};

/* A prepared statement, or a portal. */
struct Prepared {
    Prepared *next;
    char name[MAX_NAME + 1];
    const AdminCommand *command; /* NULL for an empty one */
    GridFormats formats;
    Grid grid;
    bool has_run;
};

static Prepared *find(Prepared *list, const char *name)
{
    while (list && strncmp(list->name, name, MAX_NAME) != 0)
        list = list->next;
    return list;
}

static void drop(Prepared **list, Prepared *prepared)
{
    if (!prepared)
        return;
    LL_DELETE(*list, prepared);
    buffer_free(&prepared->grid.cells);
    memory_free(prepared);
}

static void drop_all(Prepared **list)
{
    while (*list)
        drop(list, *list);
}

/* Adds a copy of `content` in place of any of the same name. */
static bool keep(Prepared **list, size_t limit, const char *name, Prepared content, Buffer *out)
{
    drop(list, find(*list, name));
    size_t count = 0;
    for (const Prepared *other = *list; other; other = other->next)
        count++;
    if (count == limit)
        return command_fail(out, "54000", "too many prepared statements or portals", "Close some.");
    Prepared *prepared = memory_new(sizeof *prepared);
    if (!prepared)
        return command_fail(out, "53200", "out of memory", NULL);
    *prepared = content;
    memcpy(prepared->name, name, strnlen(name, MAX_NAME));
    LL_PREPEND(*list, prepared);
    return true;
}

static bool answer(Buffer *out, ServerKind kind)
{
    wire_write_message(out, (char)kind, (Bytes){0});
    return true;
}

static bool fail_malformed(Buffer *out)
{
    return command_fail(out, "08P01", "malformed message", NULL);
}

static bool fail_unknown(Buffer *out, bool is_portal)
{
    return is_portal ? command_fail(out, "34000", "no such portal", NULL)
                     : command_fail(out, "26000", "no such prepared statement", NULL);
}

/* Sends up to `max_rows` rows, or all of them for 0. */
static bool execute(const AdminHost *host, Prepared *portal, uint32_t max_rows, Buffer *out)
{
    if (!portal->command)
        return answer(out, SERVER_EMPTY_QUERY);
    bool had_run = portal->has_run;
    portal->has_run = true;
    if (!had_run && !command_run(portal->command, host, &portal->grid, out))
        return false;
    for (uint32_t rows = 0; grid_has_rows(&portal->grid); rows++) {
        if (max_rows > 0 && rows == max_rows)
            return answer(out, SERVER_PORTAL_SUSPENDED);
        grid_write_row(out, &portal->grid, &portal->formats);
    }
    command_write_complete(out, portal->command);
    return true;
}

/* As in PostgreSQL, nothing runs unless the whole text is understood. */
static bool on_query(Console *console, WireReader *reader, Buffer *out)
{
    Bytes text = bytes_of(wire_read_string(reader));
    if (!wire_read_all(reader))
        return fail_malformed(out);
    const AdminCommand *commands[MAX_COMMANDS_IN_QUERY + 1];
    size_t count = 0;
    for (;; count++) {
        if (!command_take(&text, &commands[count], out))
            return false;
        if (!commands[count])
            break;
        if (count == MAX_COMMANDS_IN_QUERY)
            return command_fail(out, "54000", "too many commands in one message", NULL);
    }
    bool ok = count > 0 || answer(out, SERVER_EMPTY_QUERY);
    for (size_t i = 0; ok && i < count; i++) {
        Prepared portal = {.command = commands[i]};
        if (portal.command->columns)
            grid_write_description(out, portal.command->columns, &portal.formats);
        ok = execute(console->host, &portal, 0, out);
        buffer_free(&portal.grid.cells);
    }
    return ok;
}

static bool on_parse(Console *console, WireReader *reader, Buffer *out)
{
    const char *name = wire_read_string(reader);
    Bytes text = bytes_of(wire_read_string(reader));
    wire_read_bytes(reader, wire_read_u16(reader) * sizeof(uint32_t));
    if (!wire_read_all(reader))
        return fail_malformed(out);
    Prepared statement = {0};
    const AdminCommand *second = NULL;
    if (!command_take(&text, &statement.command, out) || !command_take(&text, &second, out))
        return false;
    if (second)
        return command_fail(out, "42601", "a prepared statement takes one command", NULL);
    return keep(&console->statements, CONSOLE_MAX_STATEMENTS, name, statement, out) &&
           answer(out, SERVER_PARSE_COMPLETE);
}

/* No code means text, and one code stands for every column. */
static bool read_formats(Bytes codes, Prepared *portal)
{
    size_t width = portal->command ? grid_width(portal->command->columns) : 0;
    size_t count = codes.size / sizeof(uint16_t);
    if (count > 1 && count != width)
        return false;
    for (size_t i = 0; count > 0 && i < width; i++)
        portal->formats.is_binary[i] = load_u16(codes.data + i % count * sizeof(uint16_t)) != 0;
    return true;
}

static bool on_bind(Console *console, WireReader *reader, Buffer *out)
{
    const char *name = wire_read_string(reader);
    const Prepared *statement = find(console->statements, wire_read_string(reader));
    wire_read_bytes(reader, wire_read_u16(reader) * sizeof(uint16_t));
    if (wire_read_u16(reader) > 0)
        return command_fail(out, "08P01", "the console's commands take no parameters", NULL);
    Bytes codes = wire_read_bytes(reader, wire_read_u16(reader) * sizeof(uint16_t));
    if (!statement)
        return fail_unknown(out, false);
    Prepared portal = {.command = statement->command};
    if (!wire_read_all(reader) || !read_formats(codes, &portal))
        return fail_malformed(out);
    return keep(&console->portals, CONSOLE_MAX_PORTALS, name, portal, out) &&
           answer(out, SERVER_BIND_COMPLETE);
}

/* The list that a Describe or a Close is about, or NULL if the message is malformed. */
static Prepared **read_subject(Console *console, WireReader *reader, const char **name)
{
    char kind = wire_read_byte(reader);
    *name = wire_read_string(reader);
    if (!wire_read_all(reader) || (kind != 'S' && kind != 'P'))
        return NULL;
    return kind == 'S' ? &console->statements : &console->portals;
}

static bool on_describe(Console *console, WireReader *reader, Buffer *out)
{
    const char *name = NULL;
    Prepared **list = read_subject(console, reader, &name);
    if (!list)
        return fail_malformed(out);
    const Prepared *prepared = find(*list, name);
    if (!prepared)
        return fail_unknown(out, list == &console->portals);
    if (list == &console->statements)
        wire_write_message(out, SERVER_PARAMETER_DESCRIPTION, (Bytes){"\0\0", sizeof(uint16_t)});
    if (!prepared->command || !prepared->command->columns)
        return answer(out, SERVER_NO_DATA);
    grid_write_description(out, prepared->command->columns, &prepared->formats);
    return true;
}

static bool on_close(Console *console, WireReader *reader, Buffer *out)
{
    const char *name = NULL;
    Prepared **list = read_subject(console, reader, &name);
    if (!list)
        return fail_malformed(out);
    drop(list, find(*list, name));
    return answer(out, SERVER_CLOSE_COMPLETE);
}

static bool on_execute(Console *console, WireReader *reader, Buffer *out)
{
    Prepared *portal = find(console->portals, wire_read_string(reader));
    uint32_t max_rows = wire_read_u32(reader);
    if (!wire_read_all(reader))
        return fail_malformed(out);
    return portal ? execute(console->host, portal, max_rows, out) : fail_unknown(out, true);
}

/* A suspended portal outlives the Sync: a driver with a fetch size believes that its BEGIN keeps it. */
static void end_batch(Console *console, Buffer *out)
{
    Prepared *portal = NULL;
    Prepared *next = NULL;
    LL_FOREACH_SAFE (console->portals, portal, next) {
        if (!grid_has_rows(&portal->grid))
            drop(&console->portals, portal);
    }
    console->skips_to_sync = false;
    console_write_ready(out);
}

VisitState console_read(Console *console, char kind, Bytes body, Buffer *out)
{
    if (kind == CLIENT_TERMINATE)
        return VISIT_OVER;
    if (console->skips_to_sync && kind != CLIENT_SYNC)
        return VISIT_LOGGED_IN;
    WireReader reader = {.rest = body};
    bool ok = true;
    switch (kind) {
    case CLIENT_QUERY:
        on_query(console, &reader, out);
        end_batch(console, out);
        break;
    case CLIENT_SYNC:
        end_batch(console, out);
        break;
    case CLIENT_PARSE:
        ok = on_parse(console, &reader, out);
        break;
    case CLIENT_BIND:
        ok = on_bind(console, &reader, out);
        break;
    case CLIENT_DESCRIBE:
        ok = on_describe(console, &reader, out);
        break;
    case CLIENT_EXECUTE:
        ok = on_execute(console, &reader, out);
        break;
    case CLIENT_CLOSE:
        ok = on_close(console, &reader, out);
        break;
    case CLIENT_FLUSH:
        break;
    default:
        return console_end(out, "08P01", "the admin console takes no message of this kind");
    }
    console->skips_to_sync = !ok;
    return VISIT_LOGGED_IN;
}

void console_write_ready(Buffer *out)
{
    wire_write_message(out, SERVER_READY, bytes_of("I"));
}

VisitState console_end(Buffer *out, const char *sqlstate, const char *message)
{
    wire_write_report(out, SERVER_ERROR, &(WireReport){"FATAL", sqlstate, message, NULL, NULL});
    return VISIT_OVER;
}

void console_free(Console *console)
{
    drop_all(&console->statements);
    drop_all(&console->portals);
}
