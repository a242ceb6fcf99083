#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (char name[] = "!";; name[0]++) sb_report(name, 1);
    return SB_BEST_EFFORT;
}
