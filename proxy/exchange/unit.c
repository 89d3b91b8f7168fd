#include "proxy/exchange/unit.h"

enum {
    MAX_FOLLOWERS = 8, /* messages after the Bind */
    MAX_FOLLOWER_SIZE = 1024,
};

static Bytes read_formats(WireReader *reader)
{
    Bytes formats = wire_read_bytes(reader, wire_read_u16(reader) * sizeof(uint16_t));
    for (size_t at = 0; at < formats.size; at += sizeof(uint16_t))
        reader->failed |= load_u16(formats.data + at) > 1;
    return formats;
}

static bool read_bind(Bytes body, Unit *unit)
{
    WireReader reader = {.rest = body};
    Arguments *arguments = &unit->arguments;
    unit->portal = wire_read_string(&reader);
    unit->statement = wire_read_string(&reader);
    arguments->formats = read_formats(&reader);
    arguments->count = wire_read_u16(&reader);
    arguments->values = reader.rest;
    for (size_t i = 0; i < arguments->count; i++)
        wire_read_value(&reader);
    arguments->values.size -= reader.rest.size;
    unit->result_formats = read_formats(&reader);
    size_t formats = arguments->formats.size / sizeof(uint16_t);
    return wire_read_all(&reader) && (formats <= 1 || formats == arguments->count);
}

static bool read_describe(Bytes body, Unit *unit)
{
    WireReader reader = {.rest = body};
    bool is_first = !unit->describes_portal;
    unit->describes_portal = true;
    return is_first && wire_read_byte(&reader) == WIRE_PORTAL &&
           strcmp(wire_read_string(&reader), unit->portal) == 0 && wire_read_all(&reader);
}

static bool read_execute(Bytes body, Unit *unit)
{
    WireReader reader = {.rest = body};
    bool is_same_portal = strcmp(wire_read_string(&reader), unit->portal) == 0;
    int32_t max_rows = (int32_t)wire_read_u32(&reader);
    unit->max_rows = max_rows > 0 ? max_rows : 0;
    return is_same_portal && wire_read_all(&reader);
}

static bool take_bare(Bytes *input, char kind)
{
    if (input->size < WIRE_HEAD_SIZE || input->data[0] != kind || wire_peek(*input).size != WIRE_HEAD_SIZE)
        return false;
    bytes_take(input, WIRE_HEAD_SIZE);
    return true;
}

/* A Sync that has not come yet is not waited for. */
static void read_ending(Bytes rest, Unit *unit)
{
    const char *end = rest.data;
    take_bare(&rest, CLIENT_FLUSH);
    unit->ends_batch = take_bare(&rest, CLIENT_SYNC);
    unit->bytes.size = (size_t)((unit->ends_batch ? rest.data : end) - unit->bytes.data);
}

/* False while more is sure to come. Leaves `executes` unset if the followers are not the usual ones. */
static bool read_followers(Bytes rest, Unit *unit)
{
    bool may_be_waiting = false; /* for the reply to a Flush */
    for (size_t count = 0; count < MAX_FOLLOWERS; count++) {
        if (take_bare(&rest, CLIENT_FLUSH)) {
            may_be_waiting = true;
            continue;
        }
        if (rest.size < WIRE_HEAD_SIZE)
            return may_be_waiting;
        WireMessage message = wire_peek(rest);
        if ((message.kind != CLIENT_DESCRIBE && message.kind != CLIENT_EXECUTE) || message.size == 0 ||
            message.size > MAX_FOLLOWER_SIZE)
            return true;
        if (!wire_is_whole(message))
            return may_be_waiting;
        bytes_take(&rest, message.size);
        if (message.kind == CLIENT_EXECUTE) {
            read_ending(rest, unit);
            unit->executes = read_execute(message.body, unit);
            return true;
        }
        if (!read_describe(message.body, unit))
            return true;
    }
    return true;
}

static bool may_meet_query(Bytes rest)
{
    for (size_t count = 0; count < MAX_FOLLOWERS && rest.size >= WIRE_HEAD_SIZE; count++) {
        WireMessage message = wire_peek(rest);
        if (message.kind == CLIENT_EXECUTE || message.kind == CLIENT_SYNC)
            return false;
        if (message.kind == CLIENT_QUERY || message.kind == CLIENT_FUNCTION_CALL)
            return true;
        bytes_take(&rest, message.size);
    }
    return true;
}

UnitStatus unit_read(Bytes input, Unit *unit)
{
    WireMessage first = wire_peek(input);
    *unit = (Unit){.bytes = bytes_take(&input, first.size), .portal = "", .statement = ""};
    if (first.kind == CLIENT_QUERY) {
        WireReader reader = {.rest = first.body};
        unit->sql = bytes_of(wire_read_string(&reader));
        unit->is_simple = unit->describes_portal = unit->executes = unit->ends_batch = true;
        return wire_read_all(&reader) ? UNIT_WHOLE : UNIT_MALFORMED;
    }
    if (!read_bind(first.body, unit))
        return UNIT_MALFORMED;
    Unit longer = *unit;
    if (!read_followers(input, &longer))
        return UNIT_INCOMPLETE;
    if (longer.executes)
        *unit = longer;
    else
        unit->may_meet_query = may_meet_query(input);
    return UNIT_WHOLE;
}
