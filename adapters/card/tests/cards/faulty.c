/*
 * Two coprocessors, CRP01 and CRP02, over one real CCA library, with faults on demand.
 *
 * Compile with REAL as the library's path and CONTROL as a directory. While that directory holds
 * a file "CRP01.fail", the verbs of CRP01 give 12/338; while it holds "CRP01.stall", they wait.
 * A file with a verb's name, such as "CRP01.CSNBMGN", fails that verb alone.
 * With "CRP01.flaky", every third verb fails and one in 40 stalls for 1.5 s. Each verb that
 * starts appends its first letter after "CSNB" to "CRP01.calls", and an allocation appends "+".
 */
#define _POSIX_C_SOURCE 200809L

#include <dlfcn.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static _Thread_local char device[6];
static void *library;

__attribute__((constructor)) static void load(void)
{
    library = dlopen(REAL, RTLD_NOW | RTLD_LOCAL);
    if (!library)
        abort();
}

static const char *file(const char *suffix)
{
    static _Thread_local char path[4096];

    snprintf(path, sizeof path, "%s/%s.%s", CONTROL, device, suffix);
    return path;
}

static int is_set(const char *suffix)
{
    return access(file(suffix), F_OK) == 0;
}

static void note(char letter)
{
    int log = open(file("calls"), O_WRONLY | O_CREAT | O_APPEND, 0600);

    if (log >= 0 && (write(log, &letter, 1) != 1 || close(log)))
        abort();
}

static void rest(long milliseconds)
{
    struct timespec time = {milliseconds / 1000, milliseconds % 1000 * 1000000};

    nanosleep(&time, NULL);
}

/* Whether the verb may go on to the real library. A thread must have allocated its device. */
static int admit(const char *verb, long *return_code, long *reason_code)
{
    static atomic_uint flaky_calls;
    unsigned count = is_set("flaky") ? ++flaky_calls : 1;

    note(verb[4]);
    while (is_set("stall"))
        rest(5);
    if (count % 40 == 8)
        rest(1500);
    if (device[0] && !is_set("fail") && !is_set(verb) && count % 3 != 0)
        return 1;
    *return_code = 12;
    *reason_code = 338;
    return 0;
}

typedef void Resource(long *, long *, long *, char *, long *, char *, long *, const char *);

#define RESOURCE(verb, letter)                                                                    \
    void verb(long *return_code, long *reason_code, long *a, char *b, long *count, char *rules,   \
              long *length, const char *name)                                                     \
    {                                                                                             \
        if (*length == 5 && (!memcmp(name, "CRP01", 5) || !memcmp(name, "CRP02", 5))) {           \
            memcpy(device, name, 5);                                                              \
            name = "CRP01";                                                                       \
            note(letter);                                                                         \
        }                                                                                         \
        ((Resource *)dlsym(library, #verb))(return_code, reason_code, a, b, count, rules, length, \
                                            name);                                                \
    }

RESOURCE(CSUACRA, '+')
RESOURCE(CSUACRD, '-')

#define VERB(verb, parameters, arguments)                        \
    void verb parameters                                         \
    {                                                            \
        if (admit(#verb, r, s))                                  \
            ((void(*) parameters)dlsym(library, #verb)) arguments; \
    }

typedef void *P;

#define P6 long *r, long *s, P a, P b, P c, P d
#define A6 r, s, a, b, c, d
#define P11 P6, P e, P f, P g, P h, P i
#define A11 A6, e, f, g, h, i
#define P15 P11, P j, P k, P l, P m
#define A15 A11, j, k, l, m

VERB(CSNBRNG, (P6), (A6))
VERB(CSNBMGN, (P11), (A11))
VERB(CSNBMVR, (P11), (A11))
VERB(CSNBCSV, (P11, P j), (A11, j))
VERB(CSNBPVR, (P11, P j, P k), (A11, j, k))
VERB(CSNBPTR, (P15), (A15))
VERB(CSNBEAC, (P15, P n, P o, P p, P q, P t, P u, P v, P w, P x), (A15, n, o, p, q, t, u, v, w, x))
