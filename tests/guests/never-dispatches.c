#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sb_insert(job->id, 0);
    return SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {}
