#include "rewrite/statement/command.h"

#include "rewrite/sql/row.h"

void command_clear(Command *command)
{
    buffer_clear(&command->sql);
    buffer_clear(&command->types);
    buffer_clear(&command->values);
    *command = (Command){.sql = command->sql, .types = command->types, .values = command->values};
}

void command_free(Command *command)
{
    buffer_free(&command->sql);
    buffer_free(&command->types);
    buffer_free(&command->values);
}

bool command_failed(const Command *command)
{
    return command->sql.failed || command->types.failed || command->values.failed;
}

void command_add(Command *command, Oid type, Bytes value)
{
    buffer_append_u32(&command->types, type);
    row_append(&command->values, value);
    command->value_count++;
}

void command_add_number(Command *command, int64_t number)
{
    char bytes[sizeof number];
    store_u32(bytes, (uint32_t)((uint64_t)number >> 32));
    store_u32(bytes + sizeof(uint32_t), (uint32_t)number);
    command_add(command, TYPE_INT8, (Bytes){bytes, sizeof bytes});
}
