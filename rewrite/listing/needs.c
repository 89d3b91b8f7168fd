#include "rewrite/listing/needs.h"

/* As `can_keep` in rewrite/watch/install.sql, which refuses any other. Not every server can keep an interval.
 */
static bool can_keep(const Column *column)
{
    static const Oid types[] = {16,   17,   19,   20,   21,   23,   25,   26,   650,
                                700,  701,  774,  829,  869,  1042, 1043, 1082, 1083,
                                1114, 1184, 1266, 1560, 1562, 1700, 2950, 3220, 3802};
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (column->type == types[i])
            return !column->is_virtual;
    }
    return column->from_image != NULL;
}

static bool can_watch(const Relation *relation)
{
    return (relation->kind == RELATION_TABLE || relation->kind == RELATION_PARTITIONED) &&
           strncmp(relation->schema, "pg_", strlen("pg_")) != 0;
}

/* `watch` keeps such a column without being asked. */
static bool is_indexed(const Relation *relation, const Column *column)
{
    for (size_t i = 0; i < relation->indexes.count; i++) {
        const Index *index = &relation->indexes.items[i];
        for (size_t at = 0; at < index->count; at++) {
            if (index->columns[at] == column->number)
                return true;
        }
    }
    return false;
}

static const bool *copy_reads(Arena *arena, const Relation *relation, const bool *reads)
{
    if (!reads || relation->has_heirs || (relation->journaled && !relation->has_images))
        return NULL;
    bool *copy = ARENA_NEW(arena, bool, relation->columns.count);
    for (size_t i = 0; i < relation->columns.count; i++) {
        copy[i] = reads[i] && (relation->journaled || !is_indexed(relation, &relation->columns.items[i]));
        if (reads[i] && !can_keep(&relation->columns.items[i]))
            return NULL;
    }
    return copy;
}

static void add_table(Needs *needs, Arena *arena, Need need)
{
    needs->is_hopeless |= !can_watch(need.relation);
    if (needs->is_hopeless)
        needs->tables.count = 0;
    else
        *ARENA_PUSH(arena, needs->tables) = need;
}

void needs_add(Needs *needs, Arena *arena, const Facts *facts, const Relation *relation, const bool *reads)
{
    bool is_watched = relation->journaled != NULL;
    if (relation->oid != 0 && relation->kind != RELATION_VIEW)
        add_table(needs, arena, (Need){relation, is_watched, copy_reads(arena, relation, reads)});
    for (size_t i = 0; relation->kind == RELATION_VIEW && i < facts->behind_views.count; i++)
        add_table(needs, arena, (Need){&facts->behind_views.items[i], is_watched, NULL});
}

bool needs_are_met(const Need *needs, size_t count)
{
    bool are_met = true;
    for (size_t n = 0; n < count; n++) {
        const Need *need = &needs[n];
        are_met &= need->is_watched;
        for (size_t i = 0; need->reads && i < need->relation->columns.count; i++)
            are_met &= !need->reads[i] || need->relation->columns.items[i].from_image;
    }
    return are_met;
}
