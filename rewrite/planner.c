/* The caches of one thread. */
#include "rewrite/job_state.h"

enum {
    CACHE_BYTES = 16 * 1024 * 1024,
};

Planner *planner_new(Config *config, Store *store)
{
    Planner *planner = memory_new(sizeof *planner);
    if (!planner)
        return NULL;
    planner->store = store;
    planner->cache.max_bytes = CACHE_BYTES;
    planner_configure(planner, config);
    return planner;
}

void planner_configure(Planner *planner, Config *config)
{
    config_retain(config);
    config_release(planner->config);
    planner->config = config;
    planner->touches_pages = config_touches_pages(config);
    planner->reuses_counts = config_reuses_counts(config);
    planner->scan.takes_unordered = config_orders_unordered(config);
    planner->generation++;
    cache_clear(&planner->cache);
}

void planner_free(Planner *planner)
{
    if (!planner)
        return;
    cache_clear(&planner->cache);
    scan_free(&planner->scan);
    buffer_free(&planner->restated);
    config_release(planner->config);
    memory_free(planner);
}

bool planner_is_interested(const Planner *planner, Bytes sql)
{
    return scan_is_worthwhile(sql, planner->reuses_counts) ||
           (planner->scan.takes_unordered && scan_names_limit(sql));
}

Digest planner_key(CacheKind kind, Digest first, Digest second)
{
    first.high += kind;
    digest_join(&first, second);
    return first;
}

Page *planner_page(Planner *planner)
{
    Digest key = planner_key(CACHE_PAGE, planner->scan.text_id, (Digest){0});
    Page *page = cache_find(&planner->cache, key);
    if (page && page_fits(page, &planner->scan))
        return page;
    cached_release(page);
    page = page_read(&planner->scan);
    if (page)
        cache_put(&planner->cache, key, page);
    return page;
}

Backoff *planner_backoff(Planner *planner, const Caller *caller)
{
    Digest key = planner_key(CACHE_BACKOFF, caller->login, planner->scan.walk_id);
    key.high += planner->scan.may_be_page; /* without its LIMIT, a page of groups is a count */
    Backoff *backoff = cache_find(&planner->cache, key);
    if (!backoff && (backoff = cached_new(sizeof *backoff)))
        cache_put(&planner->cache, key, backoff);
    return backoff;
}
