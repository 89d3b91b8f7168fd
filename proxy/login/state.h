/* What the two ways to log in share. Private to this folder. */
#pragma once

#include "proxy/login/login.h"
#include "proxy/login/scram.h"
#include "proxy/wire/wire.h"

/* Where auth = password stands. */
typedef enum {
    STEP_UNCHALLENGED,
    STEP_ASKED_CLIENT,
    STEP_SCRAM_BEGUN,
    STEP_SCRAM_DERIVING,
    STEP_SCRAM_PROVED,
    STEP_ANSWERED,
} PasswordStep;

struct Login {
    LoginTerms terms;
    const LoginStreams *streams; /* during login_advance */
    LoginStatus status;
    Refusal refusal;
    char rejection[SQLSTATE_SIZE];
    bool was_challenged;
    AuthRequest request; /* the latest challenge that the client must answer */
    bool offers_binding; /* the server offered SCRAM-SHA-256-PLUS */
    PasswordStep step;
    char md5_salt[4];
    char *password;
    Scram scram;
};

LoginStatus login_refuse(Login *login, Refusal refusal);
LoginStatus login_refuse_upstream(Login *login, const char *fault);

/* Whether an AuthenticationSASL message lists `mechanism`. */
bool login_offers(Bytes mechanisms, const char *mechanism);

/* auth = relay */
LoginStatus relay_challenge(Login *login, AuthRequest request, Bytes data);
LoginStatus relay_answer(Login *login, Bytes answer);

/* auth = password */
LoginStatus password_challenge(Login *login, AuthRequest request, Bytes data);
LoginStatus password_answer(Login *login, Bytes answer);
LoginStatus password_prove(Login *login);
