/* Checks admin_password: by SCRAM-SHA-256 at the console, and by the Authorization header over HTTP. */
#pragma once

#include "base/buffer.h"

/* Takes Basic, with any user name, and Bearer. The time taken tells nothing about `password`. */
bool password_check_header(const char *password, const char *header);

/* The server's side of one SCRAM exchange. Zeroed is ready. */
typedef struct {
    Buffer transcript;
    Buffer final_start; /* what the client's final message must start with */
    unsigned char salt[16];
} Challenge;

/* Each reads a message of the client's and appends the server's. False refuses the login. */
bool challenge_pose(Challenge *challenge, Bytes first, Buffer *out);
bool challenge_judge(Challenge *challenge, const char *password, Bytes final, Buffer *out);

void challenge_free(Challenge *challenge);
