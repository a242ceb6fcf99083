#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sb_insert(job->id, 0);
    sb_insert(job->id, 0);
    return SB_BEST_EFFORT;
}
