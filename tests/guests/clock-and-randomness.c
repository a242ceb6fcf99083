#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    struct timespec clock;
    unsigned random;
    clock_gettime(CLOCK_REALTIME, &clock);
    getentropy(&random, sizeof random);
    printf("clock %ld, random %u\n", clock.tv_nsec, random);
    return SB_BEST_EFFORT;
}
