#include "conf/reading.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/param.h>

enum {
    MAX_COMPARED = 64,
};

bool reading_fail(Reading *reading, const char *format, ...)
{
    if (reading->cause[0])
        return false;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(reading->cause, sizeof reading->cause, format, arguments);
    va_end(arguments);
    return false;
}

void *reading_new(Reading *reading, size_t size)
{
    void *memory = arena_alloc(&reading->arena, size);
    if (!memory)
        reading_fail(reading, "out of memory");
    return memory;
}

char *reading_copy(Reading *reading, Bytes text)
{
    char *copy = reading_new(reading, text.size + 1);
    return copy && text.size > 0 ? memcpy(copy, text.data, text.size) : copy;
}

/* The size of the blank at one end of `text`, or 0. Text pasted from a web page brings no-break spaces. */
static size_t blank_size(Bytes text, bool at_end)
{
    static const char *const blanks[] = {" ", "\t", "\f", "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"};

    for (size_t i = 0; i < COUNT_OF(blanks); i++) {
        size_t size = strlen(blanks[i]);
        if (size <= text.size && memcmp(text.data + (at_end ? text.size - size : 0), blanks[i], size) == 0)
            return size;
    }
    return 0;
}

Bytes text_trim(Bytes text)
{
    for (size_t size; (size = blank_size(text, false)) > 0;)
        bytes_take(&text, size);
    for (size_t size; (size = blank_size(text, true)) > 0;)
        text.size -= size;
    return text;
}

int text_shown(Bytes text, size_t limit)
{
    if (text.size <= limit)
        return (int)text.size;
    while (limit > 0 && (text.data[limit] & 0xc0) == 0x80)
        limit--;
    return (int)limit;
}

static bool same_letter(char a, char b)
{
    return (a == '-' ? '_' : tolower((unsigned char)a)) == (b == '-' ? '_' : tolower((unsigned char)b));
}

bool text_is_word(Bytes text, const char *word)
{
    if (text.size != strlen(word))
        return false;
    for (size_t i = 0; i < text.size; i++) {
        if (!same_letter(text.data[i], word[i]))
            return false;
    }
    return true;
}

bool text_drop_word(Bytes *text, const char *word)
{
    size_t size = strlen(word);
    if (text->size <= size)
        return false;
    Bytes end = *text;
    Bytes front = bytes_take(&end, text->size - size);
    if (!text_is_word(end, word) || blank_size(front, true) == 0)
        return false;
    *text = text_trim(front);
    return true;
}

size_t text_quoted_size(Bytes text)
{
    if (text.size == 0 || (text.data[0] != '"' && text.data[0] != '\''))
        return 0;
    for (size_t i = 1; i < text.size; i++) {
        if (text.data[i] != text.data[0])
            continue;
        if (++i == text.size || text.data[i] != text.data[0])
            return i;
    }
    return 0;
}

bool text_is_quoted(Bytes text)
{
    return text.size > 0 && text_quoted_size(text) == text.size;
}

char *reading_unquote(Reading *reading, Bytes text)
{
    char *copy = reading_copy(reading, text);
    if (!copy || !text_is_quoted(text))
        return copy;
    char *end = copy;
    for (size_t i = 1; i + 1 < text.size; i += text.data[i] == text.data[0] ? 2 : 1)
        *end++ = text.data[i];
    *end = '\0';
    return copy;
}

static size_t edit_distance(Bytes typed, const char *word)
{
    size_t width = MIN(typed.size, (size_t)MAX_COMPARED);
    size_t row[MAX_COMPARED + 1];
    for (size_t i = 0; i <= width; i++)
        row[i] = i;
    for (; *word; word++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= width; i++) {
            size_t replaced = diagonal + !same_letter(typed.data[i - 1], *word);
            diagonal = row[i];
            size_t moved = MIN(row[i], row[i - 1]) + 1;
            row[i] = MIN(replaced, moved);
        }
    }
    return row[width];
}

void suggestion_offer(Suggestion *suggestion, const char *word)
{
    size_t distance = edit_distance(suggestion->typed, word);
    if (!suggestion->nearest || distance < suggestion->distance) {
        suggestion->nearest = word;
        suggestion->distance = distance;
    }
}
