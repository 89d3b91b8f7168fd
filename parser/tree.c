/* Getting about in libpg_query's protobuf tree. */
#include "parser/reader.h"

static const void *member(const ProtobufCMessage *message, unsigned offset)
{
    return (const char *)message + offset;
}

static void visit_field(const ProtobufCMessage *message, const ProtobufCFieldDescriptor *field,
                        TreeVisitor visit, void *context)
{
    if (!field || field->type != PROTOBUF_C_TYPE_MESSAGE)
        return;
    const void *quantifier = member(message, field->quantifier_offset);
    if (field->label == PROTOBUF_C_LABEL_REPEATED) {
        const ProtobufCMessage *const *items =
            *(const ProtobufCMessage *const *const *)member(message, field->offset);
        for (size_t i = 0; i < *(const size_t *)quantifier; i++)
            visit(items[i], context);
        return;
    }
    if ((field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) && *(const uint32_t *)quantifier != field->id)
        return;
    const ProtobufCMessage *child = *(const ProtobufCMessage *const *)member(message, field->offset);
    if (child)
        visit(child, context);
}

void tree_visit_children(const ProtobufCMessage *message, TreeVisitor visit, void *context)
{
    const ProtobufCMessageDescriptor *type = message->descriptor;
    if (type == &pg_query__node__descriptor) { /* one of over 200 fields is set */
        unsigned chosen = ((const Node *)message)->node_case;
        visit_field(message, protobuf_c_message_descriptor_get_field(type, chosen), visit, context);
        return;
    }
    for (unsigned i = 0; i < type->n_fields; i++)
        visit_field(message, &type->fields[i], visit, context);
}

static void find_earliest(const ProtobufCMessage *message, void *context)
{
    int32_t *earliest = context;
    const ProtobufCFieldDescriptor *field =
        protobuf_c_message_descriptor_get_field_by_name(message->descriptor, "location");
    int32_t location = field ? *(const int32_t *)member(message, field->offset) : -1;
    if (location > 0 && (*earliest < 0 || location < *earliest))
        *earliest = location;
    tree_visit_children(message, find_earliest, context);
}

int32_t tree_location(const ProtobufCMessage *message)
{
    int32_t earliest = -1;
    find_earliest(message, &earliest);
    return earliest;
}

const char *tree_name_part(Node *const *parts, size_t count, size_t back)
{
    const Node *part = back < count ? parts[count - 1 - back] : NULL;
    return NODE_IS(part, STRING) ? part->string->sval : NULL;
}

const char *tree_keep(Reader *reader, const char *text)
{
    return text ? arena_copy(reader->arena, bytes_of(text)) : NULL;
}

bool tree_is_integer(const Node *node, int32_t value)
{
    return NODE_IS(node, A_CONST) && node->a_const->val_case == PG_QUERY__A__CONST__VAL_IVAL &&
           node->a_const->ival->ival == value;
}

const SelectStmt *tree_select(const Node *node)
{
    return NODE_IS(node, SELECT_STMT) ? node->select_stmt : NULL;
}

const PgQuery__AConst *tree_pattern(const Node *node)
{
    if (NODE_IS(node, FUNC_CALL) && node->func_call->n_args > 0) {
        static const char *const wrappers[] = {"like_escape", "lower", "upper"};
        const char *name = tree_name_part(node->func_call->funcname, node->func_call->n_funcname, 0);
        return text_is_one_of(name, wrappers, COUNT_OF(wrappers)) ? tree_pattern(node->func_call->args[0])
                                                                  : NULL;
    }
    return NODE_IS(node, A_CONST) ? node->a_const : NULL;
}

const Node *tree_first_source(const SelectStmt *select)
{
    const Node *first = select->n_from_clause > 0 ? select->from_clause[0] : NULL;
    while (NODE_IS(first, JOIN_EXPR))
        first = first->join_expr->larg;
    return first;
}

ColumnName tree_column(Reader *reader, const PgQuery__ColumnRef *column)
{
    return (ColumnName){tree_keep(reader, tree_name_part(column->fields, column->n_fields, 1)),
                        tree_keep(reader, tree_name_part(column->fields, column->n_fields, 0))};
}

const Ctes *tree_enter(const SelectStmt *select, const Ctes *outer, Ctes *storage)
{
    if (!select->with_clause)
        return outer;
    *storage = (Ctes){select->with_clause, select->with_clause->n_ctes, outer};
    return storage;
}

const PgQuery__CommonTableExpr *tree_find_cte(const Ctes *ctes, const PgQuery__RangeVar *name, Ctes *inside)
{
    for (; ctes && name->schemaname[0] == '\0'; ctes = ctes->outer) {
        for (size_t i = 0; i < ctes->visible; i++) {
            const PgQuery__CommonTableExpr *cte = ctes->with->ctes[i]->common_table_expr;
            if (strcmp(cte->ctename, name->relname) == 0) {
                *inside = (Ctes){ctes->with, ctes->with->recursive ? ctes->with->n_ctes : i, ctes->outer};
                return cte;
            }
        }
    }
    return NULL;
}
