#define KEY (uint64_t)(1000 - job->value)
#include "priority.h"
