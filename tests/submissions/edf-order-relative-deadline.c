#define KEY (job->deadline - job->release)
#include "priority.h"
