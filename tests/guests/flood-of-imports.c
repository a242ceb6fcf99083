#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (;;) sb_dispatch();
    return SB_BEST_EFFORT;
}
