/* A statement that is read as another that is equal to it. The description still comes from the client's own,
 * and a pass still sends that. */
#include "parser/aliases.h"
#include "rewrite/job_state.h"

/* The first statement that was seen of those that differ only in their aliases. */
typedef struct {
    Cached cached;
    Digest text_id, walk_id;
} Spelling;

static bool has_free_aliases(Planner *planner, Digest text_id)
{
    Page *page = cache_find(&planner->cache, planner_key(CACHE_PAGE, text_id, (Digest){0}));
    bool has = page && page->has_free_aliases;
    cached_release(page);
    return has;
}

void form_respell(Planner *planner, const Caller *caller)
{
    Scan *scan = &planner->scan;
    Backoff *known = cache_find(&planner->cache, planner_key(CACHE_BACKOFF, caller->login, scan->walk_id));
    bool is_known = known != NULL; /* so its aliases are not new each time */
    Digest id;
    cached_release(known);
    if (is_known || scan->refusal || !aliases_identify(scan, &id))
        return;
    Digest key = planner_key(CACHE_SPELLING, caller->login, id);
    Spelling *first = cache_find(&planner->cache, key);
    if (first && has_free_aliases(planner, first->text_id)) {
        scan->text_id = first->text_id;
        scan->walk_id = first->walk_id;
    } else {
        cached_release(first);
        if ((first = cached_new(sizeof *first))) {
            first->text_id = scan->text_id;
            first->walk_id = scan->walk_id;
            cache_put(&planner->cache, key, first);
        }
    }
    cached_release(first);
}

Reason form_restate(Job *job, Bytes declared_types)
{
    Planner *planner = job->planner;
    Scan *scan = &planner->scan;
    const Form *form = job->page->form;
    Buffer *text = &planner->restated;
    parents_note_form(job);
    buffer_clear(text);
    form_write(text, form, &scan->tokens);
    if (text->failed || text->size > SCAN_MAX_TEXT)
        return text->failed ? REASON_OUT_OF_MEMORY : REASON_TOO_COMPLEX;
    scan_read(scan, buffer_bytes(text));
    if (scan->refusal)
        return scan->refusal;
    scan->premise = form->premise;
    if (form->premise) /* a client's own statement may have this very text */
        digest_add_number(&scan->text_id, form->premise);
    Page *page = planner_page(planner);
    if (!page)
        return REASON_OUT_OF_MEMORY;
    cached_release(job->page);
    job->page = page;
    Text own = job->text;
    job->text = text_of_scan(scan, declared_types);
    job->text.start = own.start;
    job->text.end = own.end;
    return REASON_NONE;
}
