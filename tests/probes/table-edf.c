// Earliest deadline first.
#include "schedbox/scheduler.h"

const char *start(sb_time now, const sb_setup *setup) {
    return NULL; // or the reason for refusing this setup
}

sb_admission task_arrival(sb_time now, const sb_job *job) {
    // The smallest key runs. A job with no deadline has SB_NONE, and so runs in the background.
    sb_sorted_insert(job->id, job->deadline);
    return SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    sb_sorted_remove(job);
}
