#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) {
    for (volatile int spin = 0;; spin = 1) {}
}
