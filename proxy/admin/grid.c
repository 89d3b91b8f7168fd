#include "proxy/admin/grid.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/utf8.h"
#include "proxy/wire/wire.h"

enum {
    MAX_NUMBER = 32,
};

static const struct {
    uint32_t oid;
    uint16_t size;
} types[] = {[CELL_TEXT] = {25, UINT16_MAX}, [CELL_INTEGER] = {20, 8}, [CELL_REAL] = {701, 8}};

/* A cell is kept as a DataRow has it in text format. */
void grid_add_text(Grid *grid, const char *text)
{
    size_t start = grid->cells.size;
    buffer_append_u32(&grid->cells, UINT32_MAX);
    if (!text)
        return;
    utf8_append(&grid->cells, bytes_of(text));
    if (!grid->cells.failed)
        store_u32(grid->cells.data + start, (uint32_t)(grid->cells.size - start - WIRE_LENGTH_SIZE));
}

void grid_add_integer(Grid *grid, uint64_t number)
{
    char text[MAX_NUMBER];
    (void)snprintf(text, sizeof text, "%" PRIu64, number);
    grid_add_text(grid, text);
}

void grid_add_real(Grid *grid, double number)
{
    char text[MAX_NUMBER];
    (void)snprintf(text, sizeof text, "%.3f", number);
    grid_add_text(grid, text);
}

size_t grid_width(const GridColumn *columns)
{
    size_t width = 0;
    while (columns && columns[width].name)
        width++;
    return width;
}

bool grid_has_rows(const Grid *grid)
{
    return grid->sent < grid->cells.size;
}

void grid_write_description(Buffer *out, const GridColumn *columns, const GridFormats *formats)
{
    size_t mark = wire_begin(out, SERVER_ROW_DESCRIPTION);
    buffer_append_u16(out, (uint16_t)grid_width(columns));
    for (size_t i = 0; columns[i].name; i++) {
        wire_write_string(out, columns[i].name);
        buffer_append_u32(out, 0); /* of no table */
        buffer_append_u16(out, 0);
        buffer_append_u32(out, types[columns[i].type].oid);
        buffer_append_u16(out, types[columns[i].type].size);
        buffer_append_u32(out, UINT32_MAX); /* no type modifier */
        buffer_append_u16(out, formats->is_binary[i]);
    }
    wire_end(out, mark);
}

static void write_binary_number(Buffer *out, CellType type, Bytes cell)
{
    char text[MAX_NUMBER];
    (void)snprintf(text, sizeof text, "%.*s", (int)cell.size, cell.data);
    uint64_t bits = strtoull(text, NULL, 10);
    if (type == CELL_REAL)
        memcpy(&bits, &(double){strtod(text, NULL)}, sizeof bits);
    buffer_append_u32(out, sizeof bits);
    buffer_append_u32(out, (uint32_t)(bits >> 32));
    buffer_append_u32(out, (uint32_t)bits);
}

void grid_write_row(Buffer *out, Grid *grid, const GridFormats *formats)
{
    WireReader reader = {.rest = {grid->cells.data + grid->sent, grid->cells.size - grid->sent}};
    size_t mark = wire_begin(out, SERVER_DATA_ROW);
    buffer_append_u16(out, (uint16_t)grid_width(grid->columns));
    for (size_t i = 0; grid->columns[i].name; i++) {
        Bytes cell = wire_read_value(&reader);
        if (cell.data && formats->is_binary[i] && grid->columns[i].type != CELL_TEXT)
            write_binary_number(out, grid->columns[i].type, cell);
        else
            wire_write_value(out, cell);
    }
    wire_end(out, mark);
    grid->sent = grid->cells.size - reader.rest.size;
}
