#include <unistd.h>

#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sleep(1000);
    return SB_BEST_EFFORT;
}
