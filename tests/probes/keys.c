#include <stdio.h>

#include "schedbox/keys.h"

static const sb_key KEYS[] = {SB_BACKGROUND, (1LL << 53) + 1, 2.5, 0, -4, 0, 2, 0, 1LL << 53, 9};

sb_key job_key(sb_time now, const sb_job *job) {
    if (job->id == 3) sb_set_key_parts(3, (sb_key[]){2, 7}, 2);
    if (job->id == 5) sb_set_key_parts(5, (sb_key[]){2, -1.5}, 2);
    if (job->id == 7) sb_reject(7);
    if (job->id == 9) {
        sb_set_key(4, 3);
        sb_set_key(7, 0);
        sb_guarantee(9);
    }
    return KEYS[job->id];
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) { printf("end %d\n", (int)job); }
