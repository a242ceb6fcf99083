#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (volatile int spin = 0;; spin = 1) {}
    return SB_BEST_EFFORT;
}
