#include "rewrite/share/errands.h"

enum {
    MAX_COMPARED = 32, /* of the latest slots; an older twin only costs a second write */
};

void errands_await(Errands *errands, Slot slot, bool is_write)
{
    for (size_t i = 0; i < errands->awaited_count; i++) {
        if (errands->awaited[i].is_write == is_write && slot_equal(&errands->awaited[i].slot, &slot))
            return;
    }
    if (errands->awaited_count < ERRANDS_MAX_AWAITED)
        errands->awaited[errands->awaited_count++] = (Errand){slot, is_write};
    else if (is_write)
        errands_write_behind(errands, slot);
}

static Slot *behind_at(Errands *errands, size_t index)
{
    return &errands->behind[(errands->behind_first + index) % ERRANDS_MAX_BEHIND];
}

void errands_write_behind(Errands *errands, Slot slot)
{
    for (size_t back = 1; back <= errands->behind_count && back <= MAX_COMPARED; back++) {
        if (slot_equal(behind_at(errands, errands->behind_count - back), &slot))
            return;
    }
    if (errands->behind_count == ERRANDS_MAX_BEHIND) {
        errands_take_behind(errands);
        errands->dropped++;
    }
    *behind_at(errands, errands->behind_count++) = slot;
}

Slot errands_take_behind(Errands *errands)
{
    Slot slot = *behind_at(errands, 0);
    errands->behind_first = (errands->behind_first + 1) % ERRANDS_MAX_BEHIND;
    errands->behind_count--;
    return slot;
}
