#include "proxy/login/welcome.h"
#include "proxy/wire/wire.h"
#include "tests/unit/suites.h"

static char filler[300];

static Welcome read_in_pieces(const Buffer *stream, size_t piece_size)
{
    Welcome welcome = {0};
    for (Bytes rest = buffer_bytes(stream); rest.size > 0;)
        welcome_read(&welcome, bytes_take(&rest, piece_size));
    return welcome;
}

START_TEST(the_pid_is_found_wherever_the_stream_is_cut)
{
    memset(filler, 'K', sizeof filler);
    Buffer stream = {0};
    wire_write_message(&stream, SERVER_PARAMETER_STATUS, (Bytes){filler, sizeof filler});
    wire_write_message(&stream, SERVER_NOTICE, (Bytes){0});
    size_t mark = wire_begin(&stream, SERVER_BACKEND_KEY);
    buffer_append_u32(&stream, 4711);
    buffer_append(&stream, (Bytes){filler, 256});
    wire_end(&stream, mark);
    ck_assert_int_eq(read_in_pieces(&stream, 7).state, WELCOME_READING);
    wire_write_message(&stream, SERVER_READY, bytes_of("I"));
    wire_write_message(&stream, SERVER_ERROR, (Bytes){0});
    for (size_t piece_size = 1; piece_size <= stream.size; piece_size++) {
        Welcome welcome = read_in_pieces(&stream, piece_size);
        ck_assert(welcome.state == WELCOME_READY && welcome.backend_pid == 4711);
    }
    buffer_free(&stream);
}
END_TEST

START_TEST(a_long_error_gives_its_sqlstate_and_an_impossible_length_none)
{
    memset(filler, 'm', sizeof filler - 1);
    filler[sizeof filler - 1] = '\0';
    Buffer stream = {0};
    wire_write_report(&stream, SERVER_ERROR, &(WireReport){"FATAL", "3D000", .message = filler});
    Welcome welcome = read_in_pieces(&stream, 3);
    ck_assert_int_eq(welcome.state, WELCOME_REJECTED);
    ck_assert_str_eq(welcome.sqlstate, "3D000");

    store_u32(stream.data + 1, 3);
    welcome = read_in_pieces(&stream, SIZE_MAX);
    ck_assert_int_eq(welcome.state, WELCOME_REJECTED);
    ck_assert_str_eq(welcome.sqlstate, "");
    buffer_free(&stream);
}
END_TEST

SUITE("welcome", the_pid_is_found_wherever_the_stream_is_cut,
      a_long_error_gives_its_sqlstate_and_an_impossible_length_none)
