#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (uint64_t id = 0;; id++) sb_set_wake_up_point(now + 1, id);
    return SB_BEST_EFFORT;
}
