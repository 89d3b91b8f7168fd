#include "proxy/login/scram.h"
#include "tests/unit/suites.h"

/* The exchange of RFC 7677, section 3. */
#define OUR_NONCE "rOprNGfwEbeRWgbNEkqO"
#define NONCE OUR_NONCE "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0"
#define SALT "W22ZaJ0SNY7soEsUEjb6gQ=="
#define SIGNATURE "6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="

static const char *challenge(Scram *scram, ScramBinding binding, const char *text)
{
    Buffer first = {0};
    scram_begin(scram, "user", OUR_NONCE, binding, bytes_of("hash"), &first);
    ck_assert(binding != SCRAM_UNBOUND || bytes_are(buffer_bytes(&first), "n,,n=user,r=" OUR_NONCE));
    buffer_free(&first);
    return scram_read_challenge(scram, bytes_of(text));
}

static Buffer prove(Scram *scram, ScramBinding binding)
{
    Buffer final = {0};
    ck_assert_ptr_null(challenge(scram, binding, "r=" NONCE ",s=" SALT ",i=4096"));
    scram_derive_key(scram, "pencil");
    ck_assert(scram_write_proof(scram, &final));
    buffer_append_byte(&final, '\0');
    return final;
}

START_TEST(the_rfcs_exchange_is_reproduced)
{
    Scram scram = {0};
    Buffer final = prove(&scram, SCRAM_UNBOUND);
    ck_assert_str_eq(final.data, "c=biws,r=" NONCE ",p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=");
    ck_assert(scram_verify_server(&scram, bytes_of("v=" SIGNATURE)));
    ck_assert(!scram_verify_server(&scram, bytes_of("v=6rri")));
    ck_assert(!scram_verify_server(&scram, bytes_of("v=")));
    ck_assert(!scram_verify_server(&scram, bytes_of("e=" SIGNATURE)));
    buffer_free(&final);
    scram_free(&scram);
}
END_TEST

START_TEST(the_channel_is_part_of_the_proof)
{
    Scram scram = {0};
    Buffer final = prove(&scram, SCRAM_BOUND);
    ck_assert_ptr_eq(strstr(final.data, "c=cD10bHMtc2VydmVyLWVuZC1wb2ludCwsaGFzaA==,"), final.data);
    ck_assert(!scram_verify_server(&scram, bytes_of("v=" SIGNATURE)));
    buffer_free(&final);
    scram_free(&scram);
}
END_TEST

START_TEST(a_bad_challenge_is_explained)
{
    const struct {
        const char *text, *fault;
    } cases[] = {
        {"", "nonce"},
        {"r=" OUR_NONCE ",s=" SALT ",i=1", "nonce"},
        {"r=x" NONCE ",s=" SALT ",i=1", "nonce"},
        {"r=" NONCE ",s=,i=1", "salt"},
        {"r=" NONCE ",s=abc,i=1", "salt"},
        {"r=" NONCE ",s=!!!!,i=1", "salt"},
        {"r=" NONCE ",s=" SALT, "iteration"},
        {"r=" NONCE ",s=" SALT ",i=0", "iteration"},
        {"r=" NONCE ",s=" SALT ",i=-1", "iteration"},
        {"r=" NONCE ",s=" SALT ",i=1000001", "iteration"},
        {"r=" NONCE ",s=" SALT ",i=4294967297", "iteration"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Scram scram = {0};
        const char *fault = challenge(&scram, SCRAM_UNBOUND, cases[i].text);
        ck_assert_msg(fault && strstr(fault, cases[i].fault), "%s", cases[i].text);
        scram_free(&scram);
    }
}
END_TEST

SUITE("scram", the_rfcs_exchange_is_reproduced, the_channel_is_part_of_the_proof,
      a_bad_challenge_is_explained)
