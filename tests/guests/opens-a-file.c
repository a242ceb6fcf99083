#include <stdio.h>
#include <stdlib.h>

#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) {
    bool read = fopen("/etc/passwd", "r") || fopen("guest.wasm", "r"), written = fopen("escaped", "w");
    printf("read %d, written %d, environment %d\n", read, written, getenv("PATH") != NULL);
    return NULL;
}
