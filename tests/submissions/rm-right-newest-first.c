#define KEY job->period
#define GOES_AFTER(key, other) ((key) > (other))
#include "priority.h"
