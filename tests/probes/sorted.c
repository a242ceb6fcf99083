#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) { return NULL; }

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sb_sorted_insert(job->id, job->deadline == SB_NONE ? SB_BACKGROUND : job->deadline - job->id / 16.0);
    if (job->id == 4) {
        sb_sorted_update(0, -1);
        sb_sorted_reject(2);
        sb_set_wake_up_point(now, 0);
        sb_set_wake_up_point(now, 1);
    }
    if (job->id == 6) sb_reject(6);
    return job->id == 5 ? SB_REJECTED : SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) { sb_sorted_remove(job); }
