/* A thread with an event loop and its sessions. The main thread gives the orders; only worker_stop waits. */
#pragma once

#include "proxy/session/sessions.h"

typedef struct Worker Worker;

/* NULL if the thread, its loop or its memory cannot be had. */
Worker *worker_start(Commons *commons, Setup *setup, int index);

/* Ends its sessions, joins the thread and frees it. */
void worker_stop(Worker *worker);

/* Takes over a client's non-blocking socket. */
void worker_hand_over(Worker *worker, int fd);

void worker_configure(Worker *worker, Setup *setup);
void worker_drain(Worker *worker);

/* For the calls that are safe on any thread. */
Sessions *worker_sessions(const Worker *worker);
