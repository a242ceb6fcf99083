#define KEY (job->deadline - job->wcet)
#include "priority.h"
