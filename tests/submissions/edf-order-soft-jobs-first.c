#define KEY (job->deadline == SB_NONE ? 0 : job->deadline)
#include "priority.h"
