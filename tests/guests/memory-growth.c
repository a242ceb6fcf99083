#include <stdlib.h>

#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (void *volatile block;;) block = malloc(1 << 20);
    return SB_BEST_EFFORT;
}
