#define KEY (job->deadline / 1000000)
#include "priority.h"
