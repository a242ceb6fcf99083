#include <stdlib.h>
#include <string.h>

#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) {
    size_t size = 50 << 20;
    return memset(calloc(size + 1, 1), 'x', size);
}
