/* A name that a process holds while it lives, by which other processes of the same user find it.
 *
 * It is a socket in Linux's abstract namespace: it needs no directory, cannot go stale, and is seen exactly
 * where the process's ports are seen. Nothing is ever read from it.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Zeroed holds nothing. */
typedef struct {
    uint64_t name;
    int slot; /* from 1: several processes may hold one name */
    int fd;
} Claim;

/* Gives up what `claim` held before. If no slot is free, others will not find this process. */
void claim_take(Claim *claim, uint64_t name);
void claim_drop(Claim *claim);

/* Whether another process holds `name`. `own` is this process's claim to it, or NULL. */
bool claim_held_elsewhere(uint64_t name, const Claim *own);
