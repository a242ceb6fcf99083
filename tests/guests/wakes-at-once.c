#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) {
    sb_set_wake_up_point(now, 0);
    return NULL;
}

void wake_up(sb_time now, uint64_t point) {
    sb_set_wake_up_point(now, 0);
}
