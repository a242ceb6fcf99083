// A priority scheduler on the raw calls.
#include "schedbox/scheduler.h"

#ifndef KEY
#define KEY job->deadline
#endif
#ifndef GOES_AFTER
#define GOES_AFTER(key, other) ((key) >= (other))
#endif
#ifndef FIRST_POSITION
#define FIRST_POSITION 0
#endif
#ifndef ROOM
#define ROOM 1000
#endif
#ifndef ON_ARRIVAL
#define ON_ARRIVAL sb_dispatch()
#endif
#ifndef ON_END
#define ON_END sb_dispatch()
#endif
#ifndef HAS_ENDED
#define HAS_ENDED(index) (ids[index] == job)
#endif

static uint64_t keys[ROOM], ids[ROOM];
static unsigned count;

const char *start(sb_time now, const sb_setup *setup) { return NULL; }

sb_admission task_arrival(sb_time now, const sb_job *job) {
    if (count == ROOM) return SB_REJECTED;
    uint64_t key = KEY;
    unsigned position = FIRST_POSITION;
    while (position < count && GOES_AFTER(key, keys[position])) position++;
    for (unsigned index = count++; index > position; index--) keys[index] = keys[index - 1], ids[index] = ids[index - 1];
    keys[position] = key, ids[position] = job->id;
    sb_insert(job->id, position);
    ON_ARRIVAL;
    return SB_BEST_EFFORT;
}

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    unsigned index = 0;
    while (index < count && !HAS_ENDED(index)) index++;
    if (index < count)
        for (count--; index < count; index++) keys[index] = keys[index + 1], ids[index] = ids[index + 1];
    ON_END;
}
