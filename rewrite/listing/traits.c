#include "rewrite/listing/traits.h"

#include "rewrite/catalog/functions.h"

/* The kinds of type that a value may have (TypeKinds), and these. */
typedef unsigned Traits;

enum {
    DRIFTS = KINDS_ANY + 1, /* it depends on the order of reading, as a sum of floats does */
    SHUFFLED = DRIFTS << 1, /* an array whose elements come in the order of reading */
    PICKED = SHUFFLED << 1, /* one of several equal values that may yet differ, as 1.0 and 1.00 do */
    FROM_CLOCK = PICKED << 1,

    LASTING = DRIFTS | FROM_CLOCK, /* whatever is computed from the value has these too */
    HAS_TWINS = KIND_NUMERIC | KIND_FLOAT | KIND_OTHER,
    MAY_SPELL_NOW = KIND_TEXT | KIND_OTHER,
};

typedef struct {
    const Frame *frame;
    const Page *page;
    const Facts *facts;
    Traits *defined; /* as the page's definitions */
    bool is_own;     /* the definition at hand is in the page's own SELECT */
    size_t effort;
} Study;

static Traits traits_of(Study *study, const Formula *formula);

static Traits picked(Traits traits)
{
    return traits & HAS_TWINS ? traits | PICKED : traits;
}

/* What remains of an operand of something that takes equal values alike. */
static Traits compared(Traits traits)
{
    return (traits & LASTING) | (traits & SHUFFLED ? DRIFTS : 0);
}

/* And of something that may tell them apart. */
static Traits inspected(Traits traits)
{
    return compared(traits) | (traits & PICKED ? DRIFTS : 0);
}

static Traits traits_of_stored(const Study *study, const Relation *relation, const Column *column)
{
    Traits traits = column->is_enum ? KIND_TEXT : type_kind(column->type);
    traits |= column->deterministic ? 0 : KIND_OTHER;
    return relation->kind == RELATION_VIEW && study->facts->views_merge ? picked(traits) : traits;
}

static bool spend(Study *study, size_t effort)
{
    study->effort = study->effort > effort ? study->effort - effort : 0;
    return study->effort > 0;
}

/* Of the outputs of `subquery`; or, if that is 0, of those in FROM that have this name, or any if it is NULL.
 */
static bool add_defined(Study *study, uint16_t subquery, const char *name, Traits *traits)
{
    bool found = false;
    for (size_t i = 0; i < study->page->definitions.count && spend(study, 1); i++) {
        const Definition *definition = &study->page->definitions.items[i];
        if (definition->subquery == subquery &&
            (subquery || (definition->name && (!name || text_equal(definition->name, name))))) {
            *traits |= study->defined[i];
            found = true;
        }
    }
    return found;
}

static bool add_stored(Study *study, const char *name, Traits *traits)
{
    bool found = false;
    for (size_t i = 0; i < study->page->relations.count; i++) {
        const Relation *relation = &study->facts->relations[i];
        for (size_t j = 0; j < relation->columns.count && spend(study, 1); j++) {
            if (text_equal(relation->columns.items[j].name, name)) {
                *traits |= traits_of_stored(study, relation, &relation->columns.items[j]);
                found = true;
            }
        }
    }
    return found;
}

static Traits traits_of_column(Study *study, ColumnName column)
{
    const Page *page = study->page;
    const Field *field = study->is_own ? frame_find(study->frame, column) : NULL;
    if (field && field->table->relation)
        return traits_of_stored(study, field->table->relation, &field->column);
    Traits traits = page->renames_columns || page->has_unknown_columns ? KINDS_ANY : 0;
    bool is_stored = add_stored(study, column.name, &traits);
    if (!column.name || !(add_defined(study, 0, column.name, &traits) || is_stored)) {
        traits |= KINDS_ANY; /* a star, a whole row, or a function's column */
        if (!column.name || !page->has_unknown_columns || !column.table)
            add_defined(study, 0, NULL, &traits);
    }
    return page->merges_stars ? picked(traits) : traits;
}

/* A time with a zone, but no date, takes the zone's offset of today. */
static Traits traits_of_operands(Study *study, const Formula *formula)
{
    Traits traits = 0;
    for (const Formula *operand = formula->operands; operand; operand = operand->next)
        traits |= traits_of(study, operand);
    bool is_zoned = (traits & KIND_ZONED) && (traits & KINDS_ANY) != KINDS_ANY;
    bool is_coerced = study->facts->coerces_times && (traits & KIND_TIME) && (traits & MAY_SPELL_NOW);
    return is_zoned || is_coerced ? traits | FROM_CLOCK : traits;
}

/* A literal or a parameter has no kind of text here, since its value is searched for 'now'. */
static Traits traits_of_cast(Study *study, const Formula *cast)
{
    const Type *target = &study->facts->types[cast->index];
    Traits operand = traits_of_operands(study, cast);
    Traits kind = cast->is_array ? KIND_OTHER : target->is_enum ? KIND_TEXT : type_kind(target->oid);
    bool reads_clock = (target->holds_times && (operand & MAY_SPELL_NOW)) || target->oid == TYPE_TIMETZ;
    Traits traits = kind & MAY_SPELL_NOW ? inspected(operand) : compared(operand) | (operand & PICKED);
    if (kind == KIND_TEXT && !(operand & KINDS_ANY) && !cast->has_modifier)
        kind = 0;
    return traits | kind | (reads_clock ? FROM_CLOCK : 0);
}

static Traits traits_of_aggregate(const Name *name, const Function *function, Traits operands)
{
    Aggregation aggregation = function_aggregation(name->name);
    bool is_overloaded_widely = aggregation == AGGREGATE_PICKS || aggregation == AGGREGATE_ADDS;
    if (function->is_custom && (name->schema || !is_overloaded_widely))
        aggregation = AGGREGATE_DRIFTS;
    switch (aggregation) {
    case AGGREGATE_COUNTS:
        return compared(operands) | KIND_PLAIN;
    case AGGREGATE_PICKS:
        return picked(compared(operands) | (operands & KINDS_ANY));
    case AGGREGATE_ADDS:
        return compared(operands) | (operands & PICKED) |
               (kinds_add_exactly(operands & KINDS_ANY) ? KIND_NUMERIC : KINDS_ANY | DRIFTS);
    case AGGREGATE_COLLECTS:
        return inspected(operands) | KIND_OTHER | SHUFFLED;
    default:
        return compared(operands) | KINDS_ANY | DRIFTS;
    }
}

static Traits traits_of_call(Study *study, const Formula *call)
{
    static const char *const rounding[] = {"abs", "ceil", "ceiling", "floor", "round", "trunc"};
    static const char *const measuring[] = {"array_length", "cardinality"};
    const Name *name = &study->page->functions.items[call->index];
    const Function *function = &study->facts->functions[call->index];
    Traits operands = traits_of_operands(study, call), results = function->results;
    if (function->aggregates)
        return traits_of_aggregate(name, function, operands);
    if (!function->is_custom && text_is_one_of(name->name, measuring, COUNT_OF(measuring)))
        return (operands & LASTING) | results;
    if (!function->is_custom && text_is_one_of(name->name, rounding, COUNT_OF(rounding))) {
        /* An integer is rounded as a float. */
        bool is_exact = kinds_add_exactly(operands & KINDS_ANY) &&
                        ((operands & KIND_NUMERIC) || text_equal(name->name, "abs"));
        return compared(operands) | (operands & PICKED) | (is_exact ? KIND_NUMERIC : results);
    }
    if (!function->is_custom && text_equal(name->name, "length") && (operands & KINDS_ANY) == KIND_TEXT)
        results = KIND_PLAIN; /* that of a path is a float */
    bool is_cast = function->names_time_type && call->operands && !call->operands->next;
    return inspected(operands) | results | (is_cast && (operands & MAY_SPELL_NOW) ? FROM_CLOCK : 0);
}

static Traits traits_of(Study *study, const Formula *formula)
{
    const Setting *setting = study->frame->setting;
    Traits traits = 0;
    switch (formula->kind) {
    case FORMULA_COLUMN:
        return traits_of_column(study, formula->column);
    case FORMULA_INTEGER:
    case FORMULA_BOOLEAN:
        return KIND_PLAIN;
    case FORMULA_DECIMAL:
        return KIND_NUMERIC;
    case FORMULA_UNTYPED:
        return 0;
    case FORMULA_PARAMETER:
        return formula->index < setting->parameter_count
                   ? type_kind(setting->parameter_types[formula->index]) & ~(Traits)KIND_TEXT
                   : KINDS_ANY;
    case FORMULA_CAST:
        return traits_of_cast(study, formula);
    case FORMULA_CALL:
        return traits_of_call(study, formula);
    case FORMULA_SUBQUERY:
        return add_defined(study, formula->index, NULL, &traits) ? traits : KINDS_ANY;
    case FORMULA_ARRAY_SUBQUERY:
        add_defined(study, formula->index, NULL, &traits);
        return inspected(traits) | KIND_OTHER | SHUFFLED;
    case FORMULA_ANY:
    case FORMULA_CONTAINS:
    case FORMULA_LOGIC:
        return (traits_of_operands(study, formula) & LASTING) | KIND_PLAIN;
    case FORMULA_COMPARISON:
    case FORMULA_LIKE:
        return compared(traits_of_operands(study, formula)) | KIND_PLAIN;
    case FORMULA_WHEN:
        return compared(traits_of(study, formula->operands)) | traits_of(study, formula->operands->next);
    case FORMULA_ARITHMETIC:
    case FORMULA_CHOICE:
        return traits_of_operands(study, formula);
    case FORMULA_COLLATE:
        return inspected(traits_of_operands(study, formula)) | KIND_TEXT |
               (study->facts->odd_collations ? KIND_OTHER : 0);
    default:
        return inspected(traits_of_operands(study, formula)) | KINDS_ANY;
    }
}

/* A function that returns a set decides how many rows its SELECT has. */
static bool calls_set_function(const Study *study, const Formula *formula)
{
    bool calls = formula->kind == FORMULA_CALL && study->facts->functions[formula->index].returns_set;
    for (const Formula *operand = formula->operands; operand && !calls; operand = operand->next)
        calls = calls_set_function(study, operand);
    return calls;
}

static bool decides(const Study *study, const Definition *definition)
{
    return (!definition->subquery && (!definition->name || study->page->renames_columns)) ||
           calls_set_function(study, definition->formula);
}

/* Traits only grow, so this ends. True if any did. */
static bool spread(Study *study)
{
    bool grew = false;
    for (size_t i = study->page->definitions.count; i-- > 0;) { /* a subquery comes after its reader */
        const Definition *definition = &study->page->definitions.items[i];
        study->is_own = definition->is_own;
        Traits traits = traits_of(study, definition->formula);
        traits = definition->merges || (definition->name && study->page->renames_columns) ? picked(traits)
                                                                                          : traits;
        grew |= (traits & ~study->defined[i]) != 0;
        study->defined[i] |= traits;
    }
    return grew;
}

Dependences traits_study(const Frame *frame)
{
    const Page *page = frame->setting->page;
    Study study = {.frame = frame,
                   .page = page,
                   .facts = frame->setting->facts,
                   .defined = ARENA_NEW(frame->setting->arena, Traits, page->definitions.count),
                   .effort = TRAITS_MAX_EFFORT};
    for (bool grew = true; grew;)
        grew = spread(&study) && spend(&study, page->definitions.count);
    Dependences found = {.is_too_complex = study.effort == 0};
    for (size_t i = 0; i < page->definitions.count; i++) {
        if (decides(&study, &page->definitions.items[i])) {
            found.follows_plan |= (study.defined[i] & (DRIFTS | SHUFFLED)) != 0;
            found.reads_clock |= (study.defined[i] & FROM_CLOCK) != 0;
        }
    }
    return found;
}
