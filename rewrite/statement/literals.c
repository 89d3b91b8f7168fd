#include "rewrite/statement/literals.h"

#include <stdio.h>

#include "parser/scan.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

static const char literal_sql[] =
#include "rewrite/statement/literal.sql.inc"
    ;

void literals_write_query(Command *query, const Command *command)
{
    for (size_t i = 0; i < command->value_count; i++) {
        Oid oid = load_u32(command->types.data + i * sizeof oid);
        char parameter[sizeof "$18446744073709551615"], type[sizeof "4294967295"];
        snprintf(parameter, sizeof parameter, "$%zu", i + 1);
        snprintf(type, sizeof type, "%u", oid);
        buffer_append_text(&query->sql, i > 0 ? ", " : "SELECT ");
        sql_expand(&query->sql, literal_sql, SQL_ARGUMENTS(parameter, type));
    }
    buffer_append(&query->types, buffer_bytes(&command->types));
    buffer_append(&query->values, buffer_bytes(&command->values));
    query->value_count = command->value_count;
    query->will_recur = true;
}

bool literals_are_complete(Bytes row, const Command *command)
{
    size_t count = 0;
    while (row_take(&row).size > 0)
        count++;
    return count == command->value_count;
}

static Bytes find_literal(Bytes row, Bytes parameter)
{
    Bytes literal = {0};
    int64_t number = 0;
    bytes_take(&parameter, 1);
    for (bool is_number = scan_whole_number(parameter, &number); is_number && number > 0; number--) {
        if (!(literal = row_take(&row)).data)
            break;
    }
    return literal;
}

void literals_fill_in(Buffer *out, Bytes sql, Bytes row, Buffer *storage)
{
    Tokens tokens;
    uint32_t copied = 0;
    out->failed |= !tokens_read(&tokens, sql, storage);
    for (uint32_t i = 0; i < tokens.count && !out->failed; i++) {
        if (tokens.items[i].kind != TOKEN_PARAMETER)
            continue;
        buffer_append(out, (Bytes){sql.data + copied, tokens.items[i].start - copied});
        buffer_append(out, find_literal(row, token_text(&tokens, i)));
        copied = tokens.items[i].end;
    }
    bytes_take(&sql, copied);
    buffer_append(out, sql);
}
