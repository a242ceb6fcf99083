#define KEY (job->period == SB_NONE ? SB_NONE : job->deadline - job->release)
#include "priority.h"
