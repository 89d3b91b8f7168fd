#include "rewrite/cursor/store.h"
#include "tests/unit/suites.h"

enum {
    PAGE = 10,
    PLENTY = 1024 * 1024,
};

static Digest listing(uint64_t number)
{
    return (Digest){number, 0};
}

/* A page at `offset`, seen at the time `offset`. Valid until the next call. */
static Sighting page_at(int64_t offset)
{
    static char bytes[PLENTY];
    Buffer places = {.data = bytes, .capacity = sizeof bytes};
    place_append(&places, (Place){offset, bytes_of("first")});
    place_append(&places, (Place){offset + PAGE - 1, bytes_of("last")});
    return (Sighting){
        .state = bytes_of("first"), .now_us = offset, .max_pages = 1000, .places = buffer_bytes(&places)};
}

static void see(Store *store, uint64_t number, Owner *owner, Sighting sighting)
{
    store_remember(store, listing(number), owner, &sighting);
}

static void assert_around(Store *store, int64_t offset, int64_t oldest_us, int64_t before, int64_t after)
{
    Nearby nearby = {0};
    store_find(store, listing(1), &(Window){.offset = offset, .limit = PAGE}, oldest_us, &nearby);
    ck_assert_int_eq(nearby.before.position, before);
    ck_assert_int_eq(nearby.after.position, after);
    if (before != NO_CUTOFF)
        ck_assert(bytes_are(buffer_bytes(&nearby.before.key), before % PAGE == 0 ? "first" : "last"));
    nearby_free(&nearby);
}

START_TEST(the_nearest_cutoffs_on_both_sides_are_found)
{
    Store *store = store_new(PLENTY);
    see(store, 1, NULL, page_at(100));
    see(store, 1, NULL, page_at(500));
    see(store, 2, NULL, page_at(300));
    assert_around(store, 110, 0, 109, 500);
    assert_around(store, 100, 0, 100, 109);
    assert_around(store, 90, 0, NO_CUTOFF, 100);
    assert_around(store, 900, 0, 509, NO_CUTOFF);
    store_free(store);
}
END_TEST

START_TEST(cutoffs_end_by_age_by_count_and_by_another_stamp)
{
    Store *store = store_new(PLENTY);
    for (int64_t offset = 0; offset < 50; offset += PAGE) {
        Sighting sighting = page_at(offset);
        sighting.max_pages = 3;
        see(store, 1, NULL, sighting);
    }
    assert_around(store, 10, 0, NO_CUTOFF, 20);
    assert_around(store, 20, 30, NO_CUTOFF, 30);
    Sighting later = page_at(200);
    later.state = bytes_of("second");
    see(store, 1, NULL, later);
    assert_around(store, 50, 0, NO_CUTOFF, 200);
    store_free(store);
}
END_TEST

START_TEST(the_cap_drops_the_least_recently_used_listing)
{
    enum {
        CAP = 16 * 1024
    };
    Store *store = store_new(CAP);
    see(store, 1, NULL, page_at(100));
    for (uint64_t number = 2; number < 1000; number++) {
        see(store, number, NULL, page_at(0));
        assert_around(store, 110, 0, 109, NO_CUTOFF);
        ck_assert_uint_le(store_usage(store).bytes, CAP);
    }
    ck_assert_uint_lt(store_usage(store).cursors, 100);
    store_set_limit(store, 0);
    ck_assert_uint_eq(store_usage(store).bytes, 0);
    store_free(store);
}
END_TEST

START_TEST(a_connection_takes_only_its_own_cursors_with_it)
{
    Store *store = store_new(PLENTY);
    Owner staying = {0}, leaving = {0};
    see(store, 1, &staying, page_at(100));
    see(store, 2, &leaving, page_at(100));
    see(store, 3, NULL, page_at(100));
    store_release(store, &leaving);
    ck_assert_uint_eq(store_usage(store).cursors, 2);
    store_release(store, NULL);
    ck_assert_uint_eq(store_usage(store).cursors, 1);
    assert_around(store, 110, 0, 109, NO_CUTOFF);
    store_free(store);
}
END_TEST

START_TEST(landmarks_outlast_the_pages_and_are_gathered_by_their_state)
{
    Store *store = store_new(PLENTY);
    Sighting landmarks = page_at(5000);
    landmarks.of_landmarks = true;
    see(store, 1, NULL, landmarks);
    for (int64_t offset = 0; offset < 50; offset += PAGE) {
        Sighting sighting = page_at(offset);
        sighting.state = bytes_of("second");
        sighting.keeps_other_states = true;
        sighting.max_pages = 1;
        sighting.forget_to = INT64_MAX;
        see(store, 1, NULL, sighting);
    }
    assert_around(store, 100, 0, 49, 5000);
    Nearby nearby = {0};
    Buffer places = {0};
    store_find(store, listing(1), &(Window){.offset = 100, .limit = PAGE}, 0, &nearby);
    store_gather(store, listing(1), &nearby.after, 100, &places);
    Bytes rest = buffer_bytes(&places);
    ck_assert_int_eq(place_take(&rest).position, 5000);
    ck_assert_int_eq(place_take(&rest).position, 5009);
    ck_assert_uint_eq(rest.size, 0);
    buffer_free(&places);
    nearby_free(&nearby);
    store_free(store);
}
END_TEST

START_TEST(a_renewal_spares_the_landmarks_of_another_state_that_lie_between_its_own)
{
    Store *store = store_new(PLENTY);
    Sighting other = page_at(3000);
    other.state = bytes_of("second");
    other.of_landmarks = other.keeps_other_states = true;
    see(store, 1, NULL, other);
    Sighting old = page_at(5000);
    old.of_landmarks = old.keeps_other_states = true;
    see(store, 1, NULL, old);
    Sighting renewal = page_at(5100);
    renewal.of_landmarks = renewal.keeps_other_states = true;
    renewal.renewed_state = renewal.state;
    renewal.state = bytes_of("third");
    renewal.forget_to = 6000;
    see(store, 1, NULL, renewal);
    assert_around(store, 4000, 0, 3009, 5100);
    store_free(store);
}
END_TEST

SUITE("store", a_renewal_spares_the_landmarks_of_another_state_that_lie_between_its_own,
      landmarks_outlast_the_pages_and_are_gathered_by_their_state,
      the_nearest_cutoffs_on_both_sides_are_found, cutoffs_end_by_age_by_count_and_by_another_stamp,
      the_cap_drops_the_least_recently_used_listing, a_connection_takes_only_its_own_cursors_with_it)
