#include "rewrite/listing/key_types.h"

#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

static const char lookup_sql[] =
#include "rewrite/listing/key_types.sql.inc"
    ;

bool key_types_are_known(const Listing *listing)
{
    for (size_t i = 0; i < listing->keys.count; i++) {
        if (listing->keys.items[i].type == 0)
            return false;
    }
    return true;
}

bool key_types_need_lookup(const Listing *listing)
{
    for (size_t i = 0; i < listing->keys.count; i++) {
        if (listing->keys.items[i].type >= FIRST_CUSTOM_OID)
            return true;
    }
    return false;
}

void key_types_write_lookup(const Listing *listing, Buffer *sql, Buffer *values)
{
    sql_expand(sql, lookup_sql, NULL);
    Buffer array = {0};
    for (size_t i = 0; i < listing->keys.count; i++)
        buffer_printf(&array, "%c%u", i == 0 ? '{' : ',', listing->keys.items[i].type);
    buffer_append_byte(&array, '}');
    row_append(values, buffer_bytes(&array));
    values->failed |= array.failed;
    buffer_free(&array);
}

typedef struct {
    Listing *listing;
    Bytes rows;
    bool recodes;
    Buffer scratch;
} Typing;

static bool apply_custom_type(Typing *typing, Key *key)
{
    Arena *arena = &typing->listing->cached.arena;
    for (Bytes rows = typing->rows; rows.size > 0;) {
        Bytes row = row_take(&rows), oid = row_take(&row);
        if (row_take_number(&oid) != key->type || !row_take_flag(&row))
            continue;
        key->operators = arena_copy(arena, row_take(&row));
        Bytes kind = row_take(&row);
        key->is_composite = bytes_are(kind, "c");
        key->is_enum = bytes_are(kind, "e");
        if (key->is_domain && key->is_enum) { /* an enum's operators do not accept a domain over it */
            buffer_clear(&typing->scratch);
            buffer_printf(&typing->scratch, "%s::%s", key->sql, arena_copy(arena, row_take(&row)));
            key->sql = arena_copy_buffer(arena, &typing->scratch);
        }
        return true;
    }
    return false;
}

/* aclitem, gtsvector and their arrays. */
static bool lacks_binary_form(Oid type)
{
    return type == 1033 || type == 1034 || type == 3642 || type == 3644;
}

static Reason check_key(Typing *typing, Key *key)
{
    if (key->type == 0 || key->type == TYPE_RECORD || key->type == TYPE_RECORD_ARRAY ||
        lacks_binary_form(key->type) || (key->type >= FIRST_CUSTOM_OID && !apply_custom_type(typing, key)))
        return REASON_UNSUPPORTED_KEY_TYPE;
    return typing->recodes && !type_ignores_encoding(key->type) ? REASON_ENCODING : REASON_NONE;
}

static void apply(void *context)
{
    Typing *typing = context;
    Listing *listing = typing->listing;
    for (size_t i = 0; i < listing->keys.count && listing->refusal == REASON_NONE; i++) {
        listing->refusal = check_key(typing, &listing->keys.items[i]);
        digest_add_number(&listing->identity.digest, listing->keys.items[i].type);
    }
    if (key_types_need_lookup(listing)) /* an enum travels as its label, which can be renamed */
        digest_join(&listing->identity.digest, listing->facts->version);
}

bool key_types_apply(Listing *listing, Bytes rows, bool recodes)
{
    Typing typing = {listing, rows, recodes, {0}};
    bool done = arena_try(&listing->cached.arena, apply, &typing);
    buffer_free(&typing.scratch);
    return done;
}
