#include "proxy/admin/password.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <strings.h>

enum {
    ITERATIONS = 4096,
    NONCE_SIZE = 18,
    DIGEST_SIZE = SHA256_DIGEST_LENGTH,
};

typedef struct {
    unsigned char bytes[DIGEST_SIZE];
} Digest;

static bool hash(const void *data, size_t size, Digest *digest)
{
    return SHA256(data, size, digest->bytes) != NULL;
}

static bool sign(const Digest *key, Bytes text, Digest *signature)
{
    return HMAC(EVP_sha256(), key->bytes, DIGEST_SIZE, (const unsigned char *)text.data, text.size,
                signature->bytes, NULL) != NULL;
}

static void append_base64(Buffer *out, const void *data, size_t size)
{
    char *text = buffer_extend(out, (size + 2) / 3 * 4 + 1);
    if (!text)
        return;
    EVP_EncodeBlock((unsigned char *)text, data, (int)size);
    out->size--; /* its NUL */
}

/* Digests are compared, so that not even the password's length shows in the time. */
static bool same_secret(Bytes a, Bytes b)
{
    Digest left;
    Digest right;
    return hash(a.data, a.size, &left) && hash(b.data, b.size, &right) &&
           CRYPTO_memcmp(&left, &right, DIGEST_SIZE) == 0;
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

/* Removes what comes before the next comma, and the comma. */
static Bytes take_attribute(Bytes *message)
{
    const char *comma = message->size > 0 ? memchr(message->data, ',', message->size) : NULL;
    Bytes attribute = bytes_take(message, comma ? (size_t)(comma - message->data) : message->size);
    bytes_take(message, 1);
    return attribute;
}

bool challenge_pose(Challenge *challenge, Bytes first, Buffer *out)
{
    Bytes header = bytes_take(&first, strlen("n,,"));
    Bytes rest = first;
    Bytes user = take_attribute(&rest);
    Bytes nonce = take_attribute(&rest);
    unsigned char own_nonce[NONCE_SIZE];
    if ((!bytes_are(header, "n,,") && !bytes_are(header, "y,,")) || !bytes_are(bytes_take(&user, 2), "n=") ||
        nonce.size <= 2 || memcmp(nonce.data, "r=", 2) != 0 || RAND_bytes(own_nonce, sizeof own_nonce) != 1 ||
        RAND_bytes(challenge->salt, sizeof challenge->salt) != 1)
        return false;

    Buffer *transcript = &challenge->transcript;
    buffer_append(transcript, first);
    buffer_append_byte(transcript, ',');
    size_t start = transcript->size;
    buffer_append(transcript, nonce);
    append_base64(transcript, own_nonce, sizeof own_nonce);
    size_t nonce_size = transcript->size - start;
    buffer_append_text(transcript, ",s=");
    append_base64(transcript, challenge->salt, sizeof challenge->salt);
    buffer_printf(transcript, ",i=%d", ITERATIONS);
    if (transcript->failed)
        return false;
    buffer_append(out, (Bytes){transcript->data + start, transcript->size - start});

    buffer_append_text(&challenge->final_start, "c=");
    append_base64(&challenge->final_start, header.data, header.size);
    buffer_append_byte(&challenge->final_start, ',');
    buffer_append(&challenge->final_start, (Bytes){transcript->data + start, nonce_size});
    return !challenge->final_start.failed;
}

/* What a client that knows `password` sends, and what it then expects. */
static bool derive(const Challenge *challenge, const char *password, Digest *proof, Digest *server_signature)
{
    Digest salted, client_key, stored_key, server_key;
    Bytes transcript = buffer_bytes(&challenge->transcript);
    if (PKCS5_PBKDF2_HMAC(password, -1, challenge->salt, sizeof challenge->salt, ITERATIONS, EVP_sha256(),
                          DIGEST_SIZE, salted.bytes) != 1 ||
        !sign(&salted, bytes_of("Client Key"), &client_key) || !hash(&client_key, DIGEST_SIZE, &stored_key) ||
        !sign(&stored_key, transcript, proof) || !sign(&salted, bytes_of("Server Key"), &server_key))
        return false;
    for (size_t i = 0; i < DIGEST_SIZE; i++)
        proof->bytes[i] ^= client_key.bytes[i];
    return sign(&server_key, transcript, server_signature);
}

bool challenge_judge(Challenge *challenge, const char *password, Bytes final, Buffer *out)
{
    Bytes start = bytes_take(&final, challenge->final_start.size);
    buffer_append_byte(&challenge->transcript, ',');
    buffer_append(&challenge->transcript, start);
    Digest proof;
    Digest server_signature;
    if (!bytes_equal(start, buffer_bytes(&challenge->final_start)) || challenge->transcript.failed ||
        !derive(challenge, password, &proof, &server_signature))
        return false;

    Buffer expected = {0};
    buffer_append_text(&expected, ",p=");
    append_base64(&expected, &proof, DIGEST_SIZE);
    bool ok = !expected.failed && same_secret(buffer_bytes(&expected), final);
    buffer_free(&expected);
    if (ok) {
        buffer_append_text(out, "v=");
        append_base64(out, &server_signature, DIGEST_SIZE);
    }
    return ok;
}

void challenge_free(Challenge *challenge)
{
    buffer_free(&challenge->transcript);
    buffer_free(&challenge->final_start);
}
