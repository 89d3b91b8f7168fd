#include "conf/ini_file.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <ini.h>
#include <stdio.h>

#include "base/utf8.h"

enum {
    MAX_FILE = 1024 * 1024,
    MAX_ENTRY = 8192,
};

typedef struct {
    Reading *reading;
    IniVisitor *visitor;
    Bytes rest;
} Lines;

bool ini_file_load(Reading *reading, const char *path, Buffer *content)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return reading_fail(reading, "cannot open the file: %s", strerror(errno));
    char block[BUFSIZ];
    for (size_t size;
         content->size <= MAX_FILE && !content->failed && (size = fread(block, 1, sizeof block, file)) > 0;)
        buffer_append(content, (Bytes){block, size});
    bool ok = !ferror(file) || reading_fail(reading, "cannot read the file: %s", strerror(errno));
    (void)fclose(file);
    if (content->size > MAX_FILE)
        return reading_fail(reading, "the file is larger than 1 MB");
    return content->failed ? reading_fail(reading, "out of memory") : ok;
}

/* Known by the byte order mark or, as a file starts with ASCII, by where the zeros stand. NULL for UTF-8. */
static const char *wide_encoding(Bytes content)
{
    if (content.size < 2)
        return NULL;
    uint16_t first = load_u16(content.data);
    bool is_little = first == 0xfffe || (first != 0 && content.data[1] == 0);
    if (is_little)
        return content.size >= 4 && load_u16(content.data + 2) == 0 ? "UTF-32LE" : "UTF-16LE";
    if (first == 0)
        return "UTF-32BE";
    return first == 0xfeff || content.data[0] == 0 ? "UTF-16BE" : NULL;
}

static bool decode(Lines *lines, const char *encoding, Buffer *decoded)
{
    size_t room = lines->rest.size * 2;
    char *to = buffer_extend(decoded, room);
    if (!to)
        return reading_fail(lines->reading, "out of memory");
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return reading_fail(lines->reading, "cannot convert from %s: save the file as UTF-8", encoding);
    char *from = (char *)lines->rest.data;
    bool ok = iconv(converter, &from, &lines->rest.size, &to, &room) != SIZE_MAX;
    iconv_close(converter);
    lines->rest = (Bytes){decoded->data, decoded->size - room};
    if (ok)
        return true;
    lines->visitor->line = 1;
    for (size_t i = 0; i < lines->rest.size; i++)
        lines->visitor->line += lines->rest.data[i] == '\n';
    return reading_fail(lines->reading, "the file starts as %s, but this line is not: save it as UTF-8",
                        encoding);
}

static Bytes take_line(Bytes *rest)
{
    size_t size = 0;
    while (size < rest->size && rest->data[size] != '\n' && rest->data[size] != '\r')
        size++;
    Bytes line = bytes_take(rest, size);
    size_t returns = 0; /* CRLF that was converted twice has two */
    while (returns < 2 && returns < rest->size && rest->data[returns] == '\r')
        returns++;
    bytes_take(rest, returns < rest->size && rest->data[returns] == '\n' ? returns + 1 : 1);
    return line;
}

/* A comment starts with ; or # outside quotes, at the line's start or after a blank. */
static Bytes drop_comment(Bytes line)
{
    for (size_t i = 0; i < line.size; i++) {
        char before = (char)(i > 0 ? line.data[i - 1] : ' ');
        bool ends_heading = before == ']' && line.data[0] == '[';
        if ((line.data[i] == ';' || line.data[i] == '#') && (isblank((unsigned char)before) || ends_heading))
            return text_trim((Bytes){line.data, i});
        size_t quoted =
            isalnum((unsigned char)before) ? 0 : text_quoted_size((Bytes){line.data + i, line.size - i});
        i += quoted > 0 ? quoted - 1 : 0;
    }
    return line;
}

static bool visit_heading(Lines *lines, Bytes line)
{
    if (line.data[line.size - 1] != ']')
        return reading_fail(lines->reading,
                            "a section's heading must end with ] and stand alone on its line");
    return lines->visitor->heading(lines->visitor->context, text_trim((Bytes){line.data + 1, line.size - 2}));
}

bool ini_check_line(Reading *reading, Bytes line)
{
    if (line.size > MAX_ENTRY)
        return reading_fail(reading, "the line is longer than %d bytes", MAX_ENTRY);
    if (!utf8_is_valid(line))
        return reading_fail(reading, "the line is not UTF-8 text: save the file as UTF-8");
    for (size_t i = 0; i < line.size; i++) {
        if (iscntrl((unsigned char)line.data[i]) && line.data[i] != '\t')
            return reading_fail(reading, "the line holds the control character 0x%02x", line.data[i]);
    }
    return true;
}

/* Gives inih the next entry. Headings stop here: inih would cut them short and hide an empty section. */
static char *next_entry(char *entry, int room, void *context)
{
    Lines *lines = context;
    while (lines->rest.size > 0) {
        lines->visitor->line++;
        Bytes line = drop_comment(text_trim(take_line(&lines->rest)));
        if (line.size == 0 || bytes_are(line, "\x1a")) /* the end-of-file mark of DOS */
            continue;
        if (!ini_check_line(lines->reading, line))
            return NULL;
        if (line.data[0] != '[') {
            (void)snprintf(entry, (size_t)room, "%.*s", (int)line.size, line.data);
            return entry;
        }
        if (!visit_heading(lines, line))
            return NULL;
    }
    return NULL;
}

static int visit_entry(void *context, const char *section, const char *key, const char *value)
{
    (void)section;
    IniVisitor *visitor = ((Lines *)context)->visitor;
    return visitor->entry(visitor->context, text_trim(bytes_of(key)), text_trim(bytes_of(value)));
}

static bool visit_lines(Lines *lines)
{
    ini_max_line = MAX_ENTRY + (int)sizeof "\r\n";
    ini_allow_inline_comments = false; /* inih's take no notice of quotes */
    ini_stop_on_first_error = true;
    if (ini_parse_stream(next_entry, lines, visit_entry, lines) != 0)
        return reading_fail(lines->reading,
                            "expected KEY = VALUE, a [section] or a comment that starts with ;");
    return !lines->reading->cause[0];
}

void ini_file_keep_first_line(Reading *reading, Buffer *content)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";

    Lines lines = {reading, &(IniVisitor){0}, buffer_bytes(content)};
    Buffer decoded = {0}, first = {0};
    const char *encoding = wide_encoding(lines.rest);
    if (lines.rest.size > 0 && (!encoding || decode(&lines, encoding, &decoded))) {
        Bytes line = take_line(&lines.rest), unmarked = line;
        if (bytes_are(bytes_take(&unmarked, strlen(byte_order_mark)), byte_order_mark))
            line = unmarked;
        if (ini_check_line(reading, line))
            buffer_append(&first, line);
    }
    if (first.failed)
        reading_fail(reading, "out of memory");
    buffer_free(&decoded);
    buffer_free(content);
    *content = first;
}

bool ini_file_visit(Reading *reading, Bytes content, IniVisitor *visitor)
{
    Lines lines = {reading, visitor, content};
    Buffer decoded = {0};
    const char *encoding = wide_encoding(content);
    bool ok = (!encoding || decode(&lines, encoding, &decoded)) && visit_lines(&lines);
    buffer_free(&decoded);
    return ok;
}
