#include "proxy/login/scram.h"

#include <idn-free.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stringprep.h>

#define BASE64_LENGTH(size) (((size_t)(size) + 2) / 3 * 4)

enum {
    MAX_PROFILE_STEPS = 32,
};

static void append_base64(Buffer *out, const void *data, size_t size)
{
    char *at = buffer_extend(out, BASE64_LENGTH(size) + 1);
    if (!at)
        return;
    EVP_EncodeBlock((unsigned char *)at, data, (int)size);
    out->size--; /* the terminator */
}

/* Removes `name=value,` from the front, and returns the value: empty if the name is another. */
static Bytes take_attribute(Bytes *message, char name)
{
    if (message->size < 2 || message->data[0] != name || message->data[1] != '=')
        return (Bytes){0};
    bytes_take(message, 2);
    const char *comma = memchr(message->data, ',', message->size);
    Bytes value = bytes_take(message, comma ? (size_t)(comma - message->data) : message->size);
    bytes_take(message, 1);
    return value;
}

static bool sign(const unsigned char *key, Bytes text, unsigned char signature[SCRAM_KEY_SIZE])
{
    return HMAC(EVP_sha256(), key, SCRAM_KEY_SIZE, (const unsigned char *)text.data, text.size, signature,
                NULL);
}

void scram_free(Scram *scram)
{
    buffer_free(&scram->transcript);
    buffer_free(&scram->channel);
    buffer_free(&scram->salt);
    OPENSSL_cleanse(scram, sizeof *scram);
}

bool scram_make_nonce(char nonce[SCRAM_NONCE_LENGTH + 1])
{
    unsigned char random[SCRAM_NONCE_LENGTH / 4 * 3];
    return RAND_bytes(random, sizeof random) == 1 &&
           EVP_EncodeBlock((unsigned char *)nonce, random, sizeof random);
}

void scram_begin(Scram *scram, const char *user, const char *nonce, ScramBinding binding, Bytes binding_data,
                 Buffer *first)
{
    static const char *const headers[] = {
        [SCRAM_UNBOUND] = "n,,", [SCRAM_NOT_OFFERED] = "y,,", [SCRAM_BOUND] = "p=tls-server-end-point,,"};
    buffer_append_text(&scram->channel, headers[binding]);
    if (binding == SCRAM_BOUND)
        buffer_append(&scram->channel, binding_data);
    buffer_printf(&scram->transcript, "n=%s,r=%s", user, nonce);
    buffer_printf(first, "%sn=%s,r=%s", headers[binding], user, nonce);
}

static bool extends_our_nonce(const Scram *scram, Bytes nonce)
{
    Bytes first = buffer_bytes(&scram->transcript);
    take_attribute(&first, 'n');
    Bytes ours = take_attribute(&first, 'r');
    return nonce.size > ours.size && bytes_equal(bytes_take(&nonce, ours.size), ours);
}

static bool read_salt(Scram *scram, Bytes text)
{
    if (text.size == 0 || text.size % 4 != 0 || text.size > BASE64_LENGTH(SCRAM_MAX_SALT))
        return false;
    unsigned char salt[SCRAM_MAX_SALT];
    int size = EVP_DecodeBlock(salt, (const unsigned char *)text.data, (int)text.size);
    size -= (text.data[text.size - 1] == '=') + (text.data[text.size - 2] == '=');
    buffer_clear(&scram->salt);
    if (size > 0)
        buffer_append(&scram->salt, (Bytes){(const char *)salt, (size_t)size});
    return size > 0;
}

static bool read_iterations(Scram *scram, Bytes text)
{
    scram->iterations = 0;
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < '0' || text.data[i] > '9' || scram->iterations > SCRAM_MAX_ITERATIONS)
            return false;
        scram->iterations = scram->iterations * 10 + (text.data[i] - '0');
    }
    return scram->iterations > 0 && scram->iterations <= SCRAM_MAX_ITERATIONS;
}

const char *scram_read_challenge(Scram *scram, Bytes challenge)
{
    Bytes rest = challenge;
    Bytes nonce = take_attribute(&rest, 'r');
    if (!extends_our_nonce(scram, nonce))
        return "its SCRAM nonce does not continue ours";
    if (!read_salt(scram, take_attribute(&rest, 's')))
        return "its SCRAM salt is malformed";
    if (!read_iterations(scram, take_attribute(&rest, 'i')))
        return "its SCRAM iteration count is not between 1 and 1000000";

    Buffer *transcript = &scram->transcript;
    buffer_append_byte(transcript, ',');
    buffer_append(transcript, challenge);
    buffer_append_byte(transcript, ',');
    scram->final_at = transcript->size;
    buffer_append_text(transcript, "c=");
    append_base64(transcript, scram->channel.data, scram->channel.size);
    buffer_append_text(transcript, ",r=");
    buffer_append(transcript, nonce);
    return NULL;
}

/* The password after SASLprep, for idn_free; NULL if it is rejected. PostgreSQL checks for forbidden
 * characters before it normalizes, not after as the RFC has it, so the library's steps are run in that order.
 */
static char *prepare_password(const char *password)
{
    char mapped[SCRAM_MAX_PREPARED + 1];
    size_t size = strlen(password) + 1;
    if (size > sizeof mapped)
        return NULL;
    Stringprep_profile steps[MAX_PROFILE_STEPS] = {0};
    size_t count = 0;
    for (const Stringprep_profile *step = stringprep_saslprep; step->operation; step++) {
        if (step->operation != STRINGPREP_NFKC && count + 1 < MAX_PROFILE_STEPS)
            steps[count++] = *step;
    }
    memcpy(mapped, password, size);
    char *prepared = NULL;
    if (stringprep(mapped, sizeof mapped, STRINGPREP_NO_UNASSIGNED, steps) == STRINGPREP_OK)
        prepared = stringprep_utf8_nfkc_normalize(mapped, -1);
    OPENSSL_cleanse(mapped, size);
    return prepared;
}

void scram_derive_key(Scram *scram, const char *password)
{
    /* PostgreSQL uses a password as it is where SASLprep rejects it or leaves nothing. */
    char *prepared = prepare_password(password);
    if (prepared && *prepared != '\0')
        password = prepared;
    const Buffer *salt = &scram->salt;
    scram->has_key =
        !salt->failed &&
        PKCS5_PBKDF2_HMAC(password, (int)strlen(password), (const unsigned char *)salt->data, (int)salt->size,
                          scram->iterations, EVP_sha256(), SCRAM_KEY_SIZE, scram->salted_password);
    if (prepared) {
        OPENSSL_cleanse(prepared, strlen(prepared));
        idn_free(prepared);
    }
}

bool scram_write_proof(Scram *scram, Buffer *final)
{
    unsigned char client_key[SCRAM_KEY_SIZE], stored_key[SCRAM_KEY_SIZE], proof[SCRAM_KEY_SIZE];
    Bytes transcript = buffer_bytes(&scram->transcript);
    bool is_signed = scram->has_key && !scram->transcript.failed && !scram->channel.failed &&
                     sign(scram->salted_password, bytes_of("Client Key"), client_key) &&
                     SHA256(client_key, sizeof client_key, stored_key) && sign(stored_key, transcript, proof);
    if (is_signed) {
        for (size_t i = 0; i < sizeof proof; i++)
            proof[i] ^= client_key[i];
        bytes_take(&transcript, scram->final_at);
        buffer_append(final, transcript);
        buffer_append_text(final, ",p=");
        append_base64(final, proof, sizeof proof);
    }
    OPENSSL_cleanse(client_key, sizeof client_key);
    OPENSSL_cleanse(stored_key, sizeof stored_key);
    return is_signed;
}

bool scram_sign_as_server(const Scram *scram, char text[SCRAM_SIGNATURE_LENGTH + 1])
{
    unsigned char server_key[SCRAM_KEY_SIZE], signature[SCRAM_KEY_SIZE];
    bool is_signed = scram->has_key && sign(scram->salted_password, bytes_of("Server Key"), server_key) &&
                     sign(server_key, buffer_bytes(&scram->transcript), signature);
    OPENSSL_cleanse(server_key, sizeof server_key);
    return is_signed && EVP_EncodeBlock((unsigned char *)text, signature, sizeof signature);
}

bool scram_verify_server(const Scram *scram, Bytes outcome)
{
    char expected[SCRAM_SIGNATURE_LENGTH + 1];
    Bytes given = take_attribute(&outcome, 'v');
    return scram_sign_as_server(scram, expected) && given.size == SCRAM_SIGNATURE_LENGTH &&
           CRYPTO_memcmp(given.data, expected, given.size) == 0;
}
