#include "proxy/admin/password.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <strings.h>

/* Digests are compared, so that not even the password's length shows in the time. */
static bool same_secret(Bytes a, Bytes b)
{
    unsigned char left[SHA256_DIGEST_LENGTH];
    unsigned char right[SHA256_DIGEST_LENGTH];
    return SHA256((const unsigned char *)a.data, a.size, left) &&
           SHA256((const unsigned char *)b.data, b.size, right) &&
           CRYPTO_memcmp(left, right, sizeof left) == 0;
}

static bool check_basic(const char *password, Bytes encoded)
{
    Buffer decoded = {0};
    char *pair = buffer_extend(&decoded, encoded.size + 1);
    int size =
        pair ? EVP_DecodeBlock((unsigned char *)pair, (const unsigned char *)encoded.data, (int)encoded.size)
             : -1;
    while (size > 0 && encoded.data[--encoded.size] == '=')
        size--;
    const char *colon = size > 0 ? memchr(pair, ':', (size_t)size) : NULL;
    bool ok = colon && same_secret(bytes_of(password), (Bytes){colon + 1, (size_t)(pair + size - colon - 1)});
    buffer_free(&decoded);
    return ok;
}

bool password_check_header(const char *password, const char *header)
{
    size_t scheme = strcspn(header, " ");
    Bytes credentials = bytes_of(header + scheme + strspn(header + scheme, " "));
    if (strncasecmp(header, "Basic ", scheme + 1) == 0)
        return check_basic(password, credentials);
    return strncasecmp(header, "Bearer ", scheme + 1) == 0 && same_secret(bytes_of(password), credentials);
}

/* Cuts "n,,n=USER,r=NONCE" up in place, and begins the exchange that this client has begun. */
static bool mirror(Scram *scram, char *first, Buffer *challenge)
{
    const char *flag = strsep(&first, ",");
    strsep(&first, ",");
    const char *user = strsep(&first, ",");
    if (!first || strncmp(user, "n=", 2) != 0 || strncmp(first, "r=", 2) != 0 || !first[2])
        return false;
    buffer_append_text(challenge, first);
    Buffer unsent = {0};
    scram_begin(scram, user + 2, first + 2, flag[0] == 'y' ? SCRAM_NOT_OFFERED : SCRAM_UNBOUND, (Bytes){0},
                &unsent);
    buffer_free(&unsent);
    return true;
}

bool password_pose(Scram *scram, Bytes first, Buffer *out)
{
    char nonce[SCRAM_NONCE_LENGTH + 1];
    char salt[SCRAM_NONCE_LENGTH + 1];
    Buffer text = {0};
    Buffer challenge = {0};
    buffer_append(&text, first);
    buffer_append_byte(&text, '\0');
    bool ok = !text.failed && scram_make_nonce(nonce) && scram_make_nonce(salt) &&
              mirror(scram, text.data, &challenge);
    if (ok) {
        buffer_printf(&challenge, "%s,s=%s,i=4096", nonce, salt);
        ok = !challenge.failed && !scram_read_challenge(scram, buffer_bytes(&challenge));
        buffer_append(out, buffer_bytes(&challenge));
    }
    buffer_free(&text);
    buffer_free(&challenge);
    return ok;
}

bool password_judge(Scram *scram, const char *password, Bytes final, Buffer *out)
{
    Buffer expected = {0};
    char signature[SCRAM_SIGNATURE_LENGTH + 1];
    scram_derive_key(scram, password);
    bool ok = scram_write_proof(scram, &expected) && !expected.failed &&
              same_secret(buffer_bytes(&expected), final) && scram_sign_as_server(scram, signature);
    if (ok)
        buffer_printf(out, "v=%s", signature);
    buffer_free(&expected);
    return ok;
}
