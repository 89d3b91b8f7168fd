/* Where the clauses of a SELECT start and end. The tree tells only where things start, so the tokens are
 * read. */
#include "parser/reader.h"

/* The SELECT keyword that owns the token at `inside`, stepping over subqueries that end before it. */
static bool find_select(const Tokens *tokens, uint32_t inside, uint32_t *found)
{
    int skipped = 0;
    for (uint32_t i = inside; i-- > 0;) {
        skipped -= token_bracket_step(tokens->items[i]);
        skipped = skipped < 0 ? 0 : skipped;
        if (skipped == 0 && tokens->items[i].keyword == KEYWORD_SELECT) {
            *found = i;
            return true;
        }
    }
    return false;
}

/* The clause that the token at `index` opens, or NULL. `keywords` receives how many tokens to skip. */
static Span *opened_clause(const Tokens *tokens, uint32_t index, Clauses *clauses, uint32_t *keywords)
{
    *keywords = 1;
    switch (tokens->items[index].keyword) {
    case KEYWORD_FROM: /* not that of IS DISTINCT FROM or ROWS FROM */
        return clauses->from.first == 0 && tokens->items[index - 1].keyword != KEYWORD_DISTINCT
                   ? &clauses->from
                   : NULL;
    case KEYWORD_WHERE:
        return &clauses->where;
    case KEYWORD_HAVING:
        return &clauses->having;
    case KEYWORD_GROUP: /* not that of WITHIN GROUP */
        *keywords = 2;
        return token_is(tokens, index + 1, "by") ? &clauses->group : NULL;
    case KEYWORD_ORDER:
        *keywords = 2;
        return &clauses->order;
    case KEYWORD_LIMIT:
    case KEYWORD_OFFSET:
    case KEYWORD_FETCH:
        *keywords = 0;
        return clauses->limits.first == 0 ? &clauses->limits : NULL;
    default:
        return NULL;
    }
}

static bool ends_select(Token token)
{
    return token.kind == TOKEN_CLOSE || token.kind == TOKEN_SEMICOLON || token.keyword == KEYWORD_UNION ||
           token.keyword == KEYWORD_INTERSECT || token.keyword == KEYWORD_EXCEPT ||
           token.keyword == KEYWORD_WINDOW;
}

static void split(const Tokens *tokens, uint32_t select, Clauses *clauses)
{
    Keyword quantifier = tokens->items[select + 1].keyword;
    uint32_t at = select + (quantifier == KEYWORD_DISTINCT || quantifier == KEYWORD_ALL ? 2 : 1);
    if (quantifier == KEYWORD_DISTINCT && tokens->items[at].keyword == KEYWORD_ON) {
        clauses->distinct_on = (Span){at + 2, tokens_closing(tokens, at + 1)};
        at = clauses->distinct_on.end + 1;
    }
    Span *current = &clauses->targets;
    current->first = at;
    uint32_t enclosing = 0; /* brackets that open the statement: (SELECT ...) LIMIT ... */
    while (tokens->items[enclosing].kind == TOKEN_OPEN)
        enclosing++;
    enclosing = enclosing == select ? enclosing : 0;
    Span between_brackets;
    for (int depth = 0; at < tokens->count; at++) {
        uint32_t keywords = 0;
        Span *opened = depth == 0 ? opened_clause(tokens, at, clauses, &keywords) : NULL;
        if (depth == 0 && enclosing > 0 && tokens->items[at].kind == TOKEN_CLOSE) {
            opened = &between_brackets;
            enclosing--;
        } else if (depth == 0 && ends_select(tokens->items[at])) {
            break;
        } else {
            depth += token_bracket_step(tokens->items[at]);
        }
        if (opened) {
            current->end = at;
            current = opened;
            current->first = at + keywords;
        }
    }
    current->end = at;
    clauses->whole = (Span){select, at};
}

static size_t count_items(const Tokens *tokens, Span list)
{
    size_t count = 0;
    for (; !span_is_empty(list); count++)
        clauses_next_item(tokens, &list);
    return count;
}

static bool agrees(const Tokens *tokens, const SelectStmt *select, const Clauses *clauses)
{
    return count_items(tokens, clauses->targets) == select->n_target_list &&
           count_items(tokens, clauses->from) == select->n_from_clause &&
           count_items(tokens, clauses->group) == select->n_group_clause &&
           count_items(tokens, clauses->order) == select->n_sort_clause &&
           span_is_empty(clauses->where) == !select->where_clause &&
           span_is_empty(clauses->having) == !select->having_clause &&
           span_is_empty(clauses->limits) == (!select->limit_count && !select->limit_offset);
}

bool clauses_find(const Tokens *tokens, const SelectStmt *select, Clauses *clauses)
{
    int32_t location = -1;
    const Node *first = tree_first_source(select);
    if (select->n_target_list > 0)
        location = select->target_list[0]->res_target->location;
    else if (NODE_IS(first, RANGE_VAR))
        location = first->range_var->location;
    uint32_t keyword;
    if (location <= 0 || !find_select(tokens, tokens_locate(tokens, location), &keyword))
        return false;
    *clauses = (Clauses){0};
    split(tokens, keyword, clauses);
    if (select->with_clause) {
        clauses->with = (Span){tokens_locate(tokens, select->with_clause->location), keyword};
        clauses->whole.first = clauses->with.first;
        if (keyword == 0 || tokens->items[keyword - 1].kind != TOKEN_CLOSE) /* WITH ... (SELECT ...) */
            return false;
    }
    return agrees(tokens, select, clauses);
}

Span clauses_next_item(const Tokens *tokens, Span *list)
{
    Span item = {list->first, list->first};
    for (int depth = 0; item.end < list->end; item.end++) {
        if (depth == 0 && tokens->items[item.end].kind == TOKEN_COMMA)
            break;
        depth += token_bracket_step(tokens->items[item.end]);
    }
    list->first = item.end + 1;
    return item;
}
