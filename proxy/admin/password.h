/* Checks admin_password: by SCRAM-SHA-256 at the console, and by the Authorization header over HTTP. */
#pragma once

#include "proxy/login/scram.h"

/* Takes Basic, with any user name, and Bearer. The time taken tells nothing about `password`. */
bool password_check_header(const char *password, const char *header);

/* The server's side of SCRAM: it plays a client that knows the password, and compares. Each step reads a
 * message of the client's and appends the server's. False refuses the login. */
bool password_pose(Scram *scram, Bytes first, Buffer *out);
bool password_judge(Scram *scram, const char *password, Bytes final, Buffer *out);
