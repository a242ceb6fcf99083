#define GOES_AFTER(key, other) ((key) <= (other))
#include "priority.h"
