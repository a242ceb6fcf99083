// Keeps only the jobs that should run in the host's table, and chooses them anew once per instant.
// Among equal deadlines, the shortest job wins.
#include <stdlib.h>

#include "schedbox/scheduler.h"

static sb_job alive[1000];
static size_t count, cpus;

static int by_urgency(const void *left, const void *right) {
    const sb_job *a = left, *b = right;
    if (a->deadline != b->deadline) return a->deadline < b->deadline ? -1 : 1;
    return a->wcet != b->wcet ? (a->wcet < b->wcet ? -1 : 1) : (a->id < b->id ? -1 : 1);
}

const char *start(sb_time now, const sb_setup *setup) {
    cpus = setup->cpus;
    return NULL;
}

sb_admission task_arrival(sb_time now, const sb_job *job) {
    alive[count++] = *job;
    sb_set_wake_up_point(now, 0);
    return SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    for (size_t index = 0; index < count; index++)
        if (alive[index].id == job) alive[index] = alive[--count];
    sb_set_wake_up_point(now, 0);
}

void wake_up(sb_time now, uint64_t point) {
    qsort(alive, count, sizeof *alive, by_urgency);
    for (size_t index = 0; index < count; index++) sb_remove(alive[index].id);
    for (size_t index = 0, chosen = 0; index < count && chosen < cpus; index++) {
        bool waits = false;
        for (size_t other = 0; other < index; other++) waits |= alive[index].kind != SB_APERIODIC && alive[other].task == alive[index].task;
        if (!waits) sb_insert(alive[index].id, chosen++);
    }
    sb_dispatch();
}
