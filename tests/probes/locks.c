#include <assert.h>
#include <stdio.h>

#include "schedbox/scheduler.h"

void describe(void) { sb_need("locks"); }

const char *start(sb_time now, const sb_setup *setup) {
    size_t count;
    const sb_user *user = sb_users(&count);
    printf("user %u %llu %d %s %llu\n", user->task, user->period, user->priority,
           sb_resources(&count)[user->sections[0].resource], user->sections[0].length);
    sb_set_speed(0, 0.3);
    printf("speed %g power %g high %llu\n", sb_speed_of(0), sb_levels(&count)[1].power, sb_wcet_hi(0));
    return NULL;
}

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sb_sorted_insert(job->id, -(sb_key)job->id);
    return SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) { sb_sorted_remove(job); }

sb_lock_answer lock_request(sb_time now, sb_job_id job, uint32_t resource, sb_job_id holder) {
    assert(holder == sb_holder(resource));
    printf("request %llu %s\n", job, holder == SB_NONE ? "free" : "held");
    return holder == SB_NONE ? SB_GRANT : SB_WAIT;
}

void lock_release(sb_time now, sb_job_id job, uint32_t resource) { printf("release %llu %u\n", job, resource); }
