#include "schedbox/scheduler.h"

__attribute__((noinline)) void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    sb_set_wake_up_point(now - 1, 0);
}
