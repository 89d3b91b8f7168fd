#include "rewrite/listing/arguments.h"

#include "rewrite/sql/row.h"

/* Finds values by their index. Parameters mostly come in order, so it goes on from the last one found. */
typedef struct {
    const Arguments *arguments;
    const Signature *signature;
    Bytes rest;
    size_t next;
} Finder;

typedef struct {
    Bytes value;
    Oid type;
    bool is_binary;
} Argument;

static Finder finder_new(const Arguments *arguments, const Listing *listing)
{
    return (Finder){arguments, &listing->signature, arguments->values, 0};
}

static Argument find(Finder *finder, size_t index)
{
    if (index < finder->next) {
        finder->rest = finder->arguments->values;
        finder->next = 0;
    }
    Argument argument = {.is_binary = format_is_binary(finder->arguments->formats, index)};
    for (; finder->next <= index; finder->next++)
        argument.value = row_take(&finder->rest);
    argument.type =
        index < finder->signature->parameter_count ? finder->signature->parameter_types[index] : 0;
    return argument;
}

static bool read_binary(Argument argument, int64_t *value)
{
    if (argument.type == TYPE_INT2 && argument.value.size == sizeof(int16_t))
        *value = (int16_t)load_u16(argument.value.data);
    else if (argument.type == TYPE_INT4 && argument.value.size == sizeof(int32_t))
        *value = (int32_t)load_u32(argument.value.data);
    else if (argument.type == TYPE_INT8 && argument.value.size == sizeof(int64_t))
        *value = (int64_t)load_u64(argument.value.data);
    else
        return false;
    return *value >= 0;
}

static bool read_number(const void *context, size_t index, Number *number)
{
    Finder finder = *(const Finder *)context;
    Argument argument = find(&finder, index);
    bool is_text = type_is_text(argument.type);
    if (index >= finder.arguments->count ||
        !(type_family(argument.type) == TYPE_NUMERIC || argument.type == TYPE_FLOAT8 || is_text))
        return false;
    number->width = argument.type == TYPE_INT2   ? WIDTH_INT2
                    : argument.type == TYPE_INT4 ? WIDTH_INT4
                    : argument.type == TYPE_INT8 ? WIDTH_INT8
                                                 : WIDTH_FRACTIONAL;
    number->value = AMOUNT_NULL;
    if (!argument.value.data)
        return true;
    return argument.is_binary && !is_text ? read_binary(argument, &number->value)
                                          : scan_whole_number(argument.value, &number->value);
}

bool arguments_read_limits(const Arguments *arguments, const Listing *listing, const Hole *holes,
                           int64_t *limit, int64_t *offset)
{
    static const int64_t largest = (int64_t)1 << 48; /* so that sums of positions cannot overflow */
    Finder finder = finder_new(arguments, listing);
    AmountInputs inputs = {holes, read_number, &finder};
    if (!amount_evaluate(listing->page->limit, &inputs, limit) ||
        !amount_evaluate(listing->page->offset, &inputs, offset))
        return false;
    *offset = *offset == AMOUNT_NULL ? 0 : *offset;
    *limit = *limit > largest ? largest : *limit;
    return *offset <= largest;
}

Digest arguments_identify(const Arguments *arguments, const Listing *listing, const Identity *identity)
{
    Finder finder = finder_new(arguments, listing);
    Digest digest = identity->digest;
    for (size_t i = 0; i < identity->parameters.count; i++) {
        Argument argument = find(&finder, identity->parameters.items[i]);
        digest_add_number(&digest, (uint64_t)argument.type << 2 | (uint64_t)argument.is_binary << 1 |
                                       (uint64_t)!argument.value.data);
        digest_add(&digest, argument.value);
    }
    return digest;
}

bool arguments_name_clock(const Arguments *arguments, const Listing *listing)
{
    Finder finder = finder_new(arguments, listing);
    for (size_t i = 0; i < listing->identity.parameters.count; i++) {
        Argument argument = find(&finder, listing->identity.parameters.items[i]);
        /* The binary form of an array of texts, or of JSON, holds the text too. */
        bool is_parsed = type_is_text(argument.type)
                             ? listing->facts->casts_to_times
                             : !argument.is_binary ||
                                   (listing->facts->casts_to_times && !type_ignores_encoding(argument.type));
        if (is_parsed && scan_reads_as_clock(argument.value))
            return true;
    }
    return false;
}
