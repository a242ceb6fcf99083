#define KEY (uint32_t)job->deadline
#include "priority.h"
