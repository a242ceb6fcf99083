#include "schedbox/scheduler.h"

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    sb_insert(job, 0);
}
