#include "rewrite/listing/decorations.h"

static bool matches_once(const Frame *frame, const Join *join, const Table *table)
{
    const Relation *relation = table->relation;
    for (size_t i = 0;
         !relation->has_heirs && !frame->setting->facts->odd_operators && i < relation->indexes.count; i++) {
        const Index *index = &relation->indexes.items[i];
        bool is_covered = index->proves_unique;
        for (size_t at = 0; is_covered && at < index->key_count; at++)
            is_covered = join_equates(frame, join, table_field(table, index->columns[at]), join->left);
        if (is_covered)
            return true;
    }
    return false;
}

static SourceSet read_by_join(const Frame *frame, const Join *join)
{
    SourceSet tables = join->uses.has_subquery || join->using.count > 0 ? join->left | join->right : 0;
    for (size_t i = 0; i < join->uses.columns.count; i++) {
        const Field *field = frame_find(frame, join->uses.columns.items[i]);
        tables |= field ? field->table->bit : join->left | join->right;
    }
    return tables;
}

SourceSet decorations_find(const Frame *frame, SourceSet unread)
{
    const Select *select = frame->select;
    SourceSet found = 0;
    for (size_t i = 0; i < frame->table_count; i++) {
        const Table *table = &frame->tables[i];
        if (!table->relation) /* it may be lateral */
            return 0;
        for (size_t j = 0; j < select->joins.count && (table->bit & unread); j++) {
            const Join *join = &select->joins.items[j];
            if (join->outer && join->right == table->bit && matches_once(frame, join, table))
                found |= table->bit;
        }
    }
    for (SourceSet before = 0; before != found;) {
        before = found;
        for (size_t i = 0; i < select->joins.count; i++) {
            if (!select->joins.items[i].outer || (select->joins.items[i].right & ~found))
                found &= ~read_by_join(frame, &select->joins.items[i]);
        }
    }
    return found;
}
