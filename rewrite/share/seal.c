#include "rewrite/share/seal.h"

#include <stdio.h>

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>

#include "base/memory.h"

enum {
    NONCE_SIZE = 12,
    TAG_SIZE = 16,
    HEAD_SIZE = 1 + NONCE_SIZE,
};

_Static_assert(SEAL_OVERHEAD == HEAD_SIZE + TAG_SIZE, "a sealed value is its head, its text and its tag");

struct Sealer {
    unsigned char master[SEAL_KEY_SIZE];
    EVP_MAC_CTX *mac;
    EVP_CIPHER_CTX *cipher;
};

/* An error that stayed in the thread's queue would be taken for a TLS connection's. */
static bool checked(bool succeeded)
{
    if (!succeeded)
        ERR_clear_error();
    return succeeded;
}

bool seal_derive_keys(Bytes secret, SealKeys *keys)
{
    static char hash[] = "SHA512", purpose[] = "pgkeyset cursor store";
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, hash, 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (char *)secret.data, secret.size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, purpose, strlen(purpose)),
        OSSL_PARAM_construct_end()};
    EVP_KDF *method = EVP_KDF_fetch(NULL, "HKDF", NULL);
    EVP_KDF_CTX *context = EVP_KDF_CTX_new(method);
    bool succeeded = context && EVP_KDF_derive(context, (unsigned char *)keys, sizeof *keys, parameters) == 1;
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(method);
    return checked(succeeded);
}

Sealer *sealer_new(const SealKeys *keys)
{
    static char hash[] = "SHA512";
    OSSL_PARAM parameters[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, hash, 0),
                               OSSL_PARAM_construct_end()};
    Sealer *sealer = memory_new(sizeof *sealer);
    if (!sealer)
        return NULL;
    memcpy(sealer->master, keys->master, sizeof sealer->master);
    EVP_MAC *method = EVP_MAC_fetch(NULL, "HMAC", NULL);
    sealer->mac = method ? EVP_MAC_CTX_new(method) : NULL;
    EVP_MAC_free(method);
    sealer->cipher = EVP_CIPHER_CTX_new();
    if (checked(sealer->mac && sealer->cipher && EVP_MAC_CTX_set_params(sealer->mac, parameters) &&
                EVP_CipherInit_ex2(sealer->cipher, EVP_aes_256_gcm(), NULL, NULL, 1, NULL)))
        return sealer;
    sealer_free(sealer);
    return NULL;
}

void sealer_free(Sealer *sealer)
{
    if (!sealer)
        return;
    EVP_MAC_CTX_free(sealer->mac);
    EVP_CIPHER_CTX_free(sealer->cipher);
    OPENSSL_cleanse(sealer, sizeof *sealer);
    memory_free(sealer);
}

/* A key for each slot keeps the random nonces of a whole fleet from meeting under one key. */
bool seal_of(Sealer *sealer, const Slot *slot, Seal *seal)
{
    const uint64_t input[] = {SEAL_FORMAT, slot->id.low, slot->id.high, slot->kind,
                              (uint64_t)slot_start(slot)};
    char code[EVP_MAX_MD_SIZE];
    size_t size;
    if (!checked(EVP_MAC_init(sealer->mac, sealer->master, sizeof sealer->master, NULL) &&
                 EVP_MAC_update(sealer->mac, (const unsigned char *)input, sizeof input) &&
                 EVP_MAC_final(sealer->mac, (unsigned char *)code, &size, sizeof code)))
        return false;
    memcpy(seal->key, code, sizeof seal->key);
    const char *name = code + sizeof seal->key;
    snprintf(seal->name, sizeof seal->name, "pgkeyset:%016llx%016llx", (unsigned long long)load_u64(name),
             (unsigned long long)load_u64(name + sizeof(uint64_t)));
    return true;
}

/* The tag also covers the name and the head. */
static bool run_cipher(Sealer *sealer, const Seal *seal, const char *head, bool encrypts, Bytes in, char *out)
{
    EVP_CIPHER_CTX *cipher = sealer->cipher;
    int size;
    return EVP_CipherInit_ex2(cipher, NULL, seal->key, (const unsigned char *)head + 1, encrypts, NULL) &&
           EVP_CipherUpdate(cipher, NULL, &size, (const unsigned char *)seal->name, sizeof seal->name) &&
           EVP_CipherUpdate(cipher, NULL, &size, (const unsigned char *)head, HEAD_SIZE) &&
           EVP_CipherUpdate(cipher, (unsigned char *)out, &size, (const unsigned char *)in.data,
                            (int)in.size);
}

bool seal_close(Sealer *sealer, const Seal *seal, Bytes text, Buffer *out)
{
    buffer_clear(out);
    char *head = buffer_extend(out, text.size + SEAL_OVERHEAD);
    if (!head)
        return false;
    unsigned char *tag = (unsigned char *)head + HEAD_SIZE + text.size;
    int size;
    head[0] = SEAL_FORMAT;
    return checked(RAND_bytes((unsigned char *)head + 1, NONCE_SIZE) == 1 &&
                   run_cipher(sealer, seal, head, true, text, head + HEAD_SIZE) &&
                   EVP_CipherFinal_ex(sealer->cipher, tag, &size) &&
                   EVP_CIPHER_CTX_ctrl(sealer->cipher, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag) > 0);
}

bool seal_open(Sealer *sealer, const Seal *seal, Bytes sealed, Buffer *out)
{
    buffer_clear(out);
    if (sealed.size <= SEAL_OVERHEAD || sealed.data[0] != SEAL_FORMAT)
        return false;
    Bytes head = bytes_take(&sealed, HEAD_SIZE), body = bytes_take(&sealed, sealed.size - TAG_SIZE);
    char *text = buffer_extend(out, body.size);
    unsigned char tag[TAG_SIZE];
    int size;
    memcpy(tag, sealed.data, sizeof tag);
    return checked(text && run_cipher(sealer, seal, head.data, false, body, text) &&
                   EVP_CIPHER_CTX_ctrl(sealer->cipher, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag) > 0 &&
                   EVP_CipherFinal_ex(sealer->cipher, tag, &size) > 0);
}
