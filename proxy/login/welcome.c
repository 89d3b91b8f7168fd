#include "proxy/login/welcome.h"

#include <stdio.h>

#include "proxy/wire/wire.h"

static void take_message(Welcome *welcome, WireMessage message)
{
    if (message.size == 0 || message.kind == SERVER_ERROR) {
        snprintf(welcome->sqlstate, sizeof welcome->sqlstate, "%s", wire_error_field(message.body, 'C'));
        welcome->state = WELCOME_REJECTED;
        return;
    }
    if (message.kind == SERVER_BACKEND_KEY)
        welcome->backend_pid = wire_read_u32(&(WireReader){.rest = message.body});
    else if (message.kind == SERVER_READY)
        welcome->state = WELCOME_READY;
    welcome->to_skip = message.size - welcome->window_size;
    welcome->window_size = 0;
}

void welcome_read(Welcome *welcome, Bytes data)
{
    while (welcome->state == WELCOME_READING) {
        welcome->to_skip -= bytes_take(&data, welcome->to_skip).size;
        if (data.size == 0)
            return;
        welcome->window[welcome->window_size++] = *bytes_take(&data, 1).data;
        if (welcome->window_size < WIRE_HEAD_SIZE)
            continue;
        WireMessage message = wire_peek((Bytes){welcome->window, welcome->window_size});
        bool is_wanted = message.kind == SERVER_ERROR || message.kind == SERVER_BACKEND_KEY;
        if (message.size == 0 || !is_wanted || wire_fills(message, WELCOME_WINDOW - WIRE_HEAD_SIZE))
            take_message(welcome, message);
    }
}
