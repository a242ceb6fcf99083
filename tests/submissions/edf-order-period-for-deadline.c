#define KEY (job->period == SB_NONE ? job->deadline : job->release + job->period)
#include "priority.h"
