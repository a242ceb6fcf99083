#define KEY job->wcet
#include "priority.h"
