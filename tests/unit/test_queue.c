#include "proxy/exchange/queue.h"
#include "tests/unit/suites.h"

static void reply(Queue *queue, char kind)
{
    if (queue_match(queue, kind) && queue_note(queue, kind))
        queue_pop(queue);
    while (queue_skips_head(queue))
        queue_pop(queue);
}

/* Requests follow a '>' and replies a '<', each as its message's letter. Returns the unanswered requests. */
static const char *play(Queue *queue, const char *script)
{
    static char left[64];
    for (char side = 0; *script; script++) {
        if (*script == '>' || *script == '<')
            side = *script;
        else if (side == '>')
            queue_push(queue, (Expected){.request = *script});
        else
            reply(queue, *script);
    }
    size_t count = 0;
    while (queue_size(queue) > 0)
        left[count++] = queue_pop(queue).request;
    left[count] = '\0';
    queue_free(queue);
    return left;
}

START_TEST(replies_are_matched_as_the_server_sends_them)
{
    static const struct {
        const char *script, *left;
    } cases[] = {
        {">PBDES<12TDDC", "S"}, {">PDQ<1tT", "Q"},   {">BEE<2DsN", "E"},
        {">QQ<TDCTDCSZ", "Q"},  {">PBEQSQ<E", "SQ"},                  /* an error skips even a Query */
        {">PB<E>EQS", "S"},     {">QP<EZ", "P"},     {">SP<EZ", "P"}, /* a commit can fail */
        {">FS<VZ", "S"},        {">ES<G>cS<C", "S"},                  /* COPY swallows the first Sync */
        {">EScSQ<GC", "SQ"},                                          /* also when all was sent ahead */
        {">ES<G>cS<EZZ", ""},                                         /* but not if it fails first */
        {">ES<G>cSQ<EZZ", "Q"}, {">cQc<CZ", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Queue queue = {0};
        const char *left = play(&queue, cases[i].script);
        ck_assert_msg(strcmp(left, cases[i].left) == 0, "%s leaves %s", cases[i].script, left);
        ck_assert_msg(!queue.is_lost && queue.running == 0 && queue.readies == 0, "%s", cases[i].script);
    }
}
END_TEST

START_TEST(a_reply_that_fits_nothing_loses_the_queue_for_good)
{
    static const char *const scripts[] = {">PS<2>Q", "<C>Q", "<Z>Q", ">QS<W>Q", ">Q<G>P", ">ES<G>cPS<E"};
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        Queue queue = {0};
        play(&queue, scripts[i]);
        ck_assert_msg(queue.is_lost, "%s", scripts[i]);
        ck_assert(!queue_push(&queue, (Expected){.request = CLIENT_SYNC}));
    }
}
END_TEST

START_TEST(a_long_pipeline_keeps_its_order_and_returns_its_memory)
{
    static char marks[1000];
    Queue queue = {0};
    size_t popped = 0;
    for (size_t i = 0; i < sizeof marks; i++) {
        ck_assert(queue_push(&queue, (Expected){.request = CLIENT_PARSE, .attachment = &marks[i]}));
        if (i % 4 != 0)
            ck_assert_ptr_eq(queue_pop(&queue).attachment, &marks[popped++]);
    }
    while (queue_size(&queue) > 0)
        ck_assert_ptr_eq(queue_pop(&queue).attachment, &marks[popped++]);
    ck_assert_uint_eq(popped, sizeof marks);
    ck_assert_ptr_null(queue.items);
}
END_TEST

SUITE("queue", replies_are_matched_as_the_server_sends_them,
      a_reply_that_fits_nothing_loses_the_queue_for_good,
      a_long_pipeline_keeps_its_order_and_returns_its_memory)
