// EDF with a processor-demand test, for scenarios of whole milliseconds.
#include "schedbox/scheduler.h"

#ifndef FITS
#define FITS(demand, room) ((demand) <= (room))
#endif
#ifndef LEFT
#define LEFT(job) ((job).wcet - sb_executed((job).id))
#endif
#ifndef LAST_CHECKED
#define LAST_CHECKED (now + 100 * MS)
#endif
#ifndef KNOWN_TASKS
#define KNOWN_TASKS known->task_count
#endif
#define MS 1000000ull

static const sb_setup *known;
static sb_job alive[200];
static size_t count;

const char *start(sb_time now, const sb_setup *setup) {
    known = setup;
    return NULL;
}

static bool fits(sb_time now, const sb_job *job) {
    for (sb_time until = job->deadline; until <= LAST_CHECKED; until += MS) {
        sb_time demand = job->wcet;
        for (size_t index = 0; index < count; index++) demand += alive[index].deadline <= until ? LEFT(alive[index]) : 0;
        for (const sb_task *task = known->tasks; task < known->tasks + KNOWN_TASKS; task++)
            for (sb_time release = task->offset; release + task->deadline <= until; release += task->period)
                demand += release > now ? task->wcet : 0;
        if (!FITS(demand, until - now)) return false;
    }
    return true;
}

sb_admission task_arrival(sb_time now, const sb_job *job) {
    if (job->kind == SB_APERIODIC && !fits(now, job)) return SB_REJECTED;
    alive[count++] = *job;
    sb_sorted_insert(job->id, job->deadline);
    return SB_GUARANTEED;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    for (size_t index = 0; index < count; index++)
        if (alive[index].id == job) alive[index] = alive[--count];
    sb_sorted_remove(job);
}
