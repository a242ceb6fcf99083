#include <stdio.h>

#include "schedbox/scheduler.h"

sb_admission task_arrival(sb_time now, const sb_job *job) {
    for (;;) puts("a line that is printed again and again and again and again");
    return SB_BEST_EFFORT;
}
