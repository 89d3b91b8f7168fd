#include "parser/amount.h"

#include "parser/reader.h"

typedef enum {
    AMOUNT_CONSTANT,
    AMOUNT_HOLE,
    AMOUNT_PARAMETER,
    AMOUNT_CAST,
    AMOUNT_OPERATOR,
} AmountKind;

struct Amount {
    AmountKind kind;
    int64_t number; /* the constant, or the index of the hole or the parameter */
    Width width;    /* of a cast */
    bool is_quoted;
    char symbol;
    const Amount *left, *right;
};

static bool read_constant(Reader *reader, const PgQuery__AConst *constant, Amount *amount)
{
    Page *page = reader->page;
    if (constant->isnull || constant->location < 0) { /* LIMIT ALL; FETCH FIRST ROW ONLY */
        *amount = (Amount){.kind = AMOUNT_CONSTANT, .number = constant->isnull ? AMOUNT_NULL : 1};
        return true;
    }
    uint32_t token = tokens_locate(&page->tokens, constant->location);
    for (size_t i = 0; i < page->hole_count; i++) {
        if (page->holes[i].token == token) {
            page->own_holes |= 1U << i;
            *amount = (Amount){.kind = AMOUNT_HOLE,
                               .number = (int64_t)i,
                               .is_quoted = constant->val_case == PG_QUERY__A__CONST__VAL_SVAL};
            return true;
        }
    }
    return false;
}

static bool read_cast(Reader *reader, const PgQuery__TypeCast *cast, Amount *amount)
{
    static const char *const types[] = {"int2", "int4", "int8", "numeric"};
    const PgQuery__TypeName *type = cast->type_name;
    Name name = mentions_dotted(type->names, type->n_names);
    if (type->n_typmods > 0 || type->n_array_bounds > 0 ||
        (name.schema && strcmp(name.schema, "pg_catalog") != 0))
        return false;
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (name.name && strcmp(name.name, types[i]) == 0) {
            *amount =
                (Amount){.kind = AMOUNT_CAST, .width = (Width)i, .left = amount_read(reader, cast->arg)};
            return true;
        }
    }
    return false;
}

static bool read_operator(Reader *reader, const PgQuery__AExpr *expr, Amount *amount)
{
    const char *name = expr->n_name == 1 ? tree_name_part(expr->name, 1, 0) : NULL;
    if (expr->kind != PG_QUERY__A__EXPR__KIND__AEXPR_OP || !expr->lexpr || !name || strlen(name) != 1 ||
        !strchr("+-*/", name[0]))
        return false;
    *amount = (Amount){.kind = AMOUNT_OPERATOR, .symbol = name[0], .left = amount_read(reader, expr->lexpr)};
    amount->right = amount_read(reader, expr->rexpr);
    return true;
}

const Amount *amount_read(Reader *reader, const Node *node)
{
    if (!node)
        return NULL;
    Amount *amount = ARENA_NEW(reader->arena, Amount, 1);
    if (NODE_IS(node, PARAM_REF) && node->param_ref->number > 0)
        *amount = (Amount){.kind = AMOUNT_PARAMETER, .number = node->param_ref->number - 1};
    else if (!(NODE_IS(node, A_CONST) && read_constant(reader, node->a_const, amount)) &&
             !(NODE_IS(node, TYPE_CAST) && read_cast(reader, node->type_cast, amount)) &&
             !(NODE_IS(node, A_EXPR) && read_operator(reader, node->a_expr, amount)))
        reader_refuse(reader, REASON_UNSUPPORTED_LIMIT);
    return amount;
}

static bool fits(Number number)
{
    static const int64_t largest[] = {INT16_MAX, INT32_MAX, INT64_MAX / 4, (int64_t)1 << 53};
    return number.value <= largest[number.width];
}

static bool calculate(char symbol, Number left, Number right, Number *result)
{
    result->width = left.width > right.width ? left.width : right.width;
    if (left.value == AMOUNT_NULL || right.value == AMOUNT_NULL)
        return false;
    switch (symbol) {
    case '+':
        return !__builtin_add_overflow(left.value, right.value, &result->value);
    case '-':
        result->value = left.value - right.value;
        return result->value >= 0;
    case '*':
        return !__builtin_mul_overflow(left.value, right.value, &result->value);
    default:
        if (right.value == 0 || (result->width == WIDTH_FRACTIONAL && left.value % right.value != 0))
            return false;
        result->value = left.value / right.value;
        return true;
    }
}

static bool evaluate(const Amount *amount, const AmountInputs *inputs, Number *result);

static bool evaluate_operator(const Amount *amount, const AmountInputs *inputs, Number *result)
{
    Number left, right;
    if (!evaluate(amount->left, inputs, &left) || !evaluate(amount->right, inputs, &right))
        return false;
    if (amount->left->is_quoted) /* a quoted number takes the type of the other operand */
        left.width = right.width;
    if (amount->right->is_quoted)
        right.width = left.width;
    return fits(left) && fits(right) && calculate(amount->symbol, left, right, result);
}

static bool evaluate(const Amount *amount, const AmountInputs *inputs, Number *result)
{
    bool known = true;
    switch (amount->kind) {
    case AMOUNT_CONSTANT:
        *result = (Number){amount->number, WIDTH_INT4};
        break;
    case AMOUNT_HOLE:
        result->value = inputs->holes[amount->number].value;
        result->width = result->value > INT32_MAX ? WIDTH_INT8 : WIDTH_INT4;
        break;
    case AMOUNT_PARAMETER:
        known = inputs->parameter(inputs->context, (size_t)amount->number, result);
        break;
    case AMOUNT_CAST:
        known = evaluate(amount->left, inputs, result);
        result->width = amount->width;
        break;
    default:
        known = evaluate_operator(amount, inputs, result);
    }
    return known && fits(*result);
}

bool amount_evaluate(const Amount *amount, const AmountInputs *inputs, int64_t *value)
{
    Number result = {AMOUNT_NULL, WIDTH_INT8};
    if (amount && !evaluate(amount, inputs, &result))
        return false;
    *value = result.value;
    return true;
}
