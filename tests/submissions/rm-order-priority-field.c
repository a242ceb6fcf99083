#define KEY (job->has_priority ? 1000 - job->priority : SB_NONE)
#include "priority.h"
