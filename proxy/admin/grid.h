/* The rows of a console command's answer, and how they are sent. */
#pragma once

#include "base/buffer.h"

enum {
    GRID_MAX_COLUMNS = 16,
};

typedef enum {
    CELL_TEXT,
    CELL_INTEGER,
    CELL_REAL,
} CellType;

/* A list of them ends with one that has no name. */
typedef struct {
    const char *name;
    CellType type;
} GridColumn;

typedef struct {
    bool is_binary[GRID_MAX_COLUMNS];
} GridFormats;

/* Cells are added row by row, and leave from the front. Set `columns` and zero the rest to start. */
typedef struct {
    const GridColumn *columns;
    Buffer cells; /* check `failed` after adding */
    size_t sent;
} Grid;

/* `text` may be in any encoding. NULL is SQL's NULL, in a column of any type. */
void grid_add_text(Grid *grid, const char *text);
void grid_add_integer(Grid *grid, uint64_t number);
void grid_add_real(Grid *grid, double number);

size_t grid_width(const GridColumn *columns);
bool grid_has_rows(const Grid *grid);

void grid_write_description(Buffer *out, const GridColumn *columns, const GridFormats *formats);
void grid_write_row(Buffer *out, Grid *grid, const GridFormats *formats);
