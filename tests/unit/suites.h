/* Each test file offers one suite with SUITE(name, tests...); main.c runs them all. */
#pragma once

#include <check.h>

void suites_add(const char *name, const TTest *const *tests, size_t count);

#define SUITE(name, ...) \
    __attribute__((constructor)) static void add_suite(void) \
    { \
        const TTest *const tests[] = {__VA_ARGS__}; \
        suites_add(name, tests, sizeof tests / sizeof tests[0]); \
    }
