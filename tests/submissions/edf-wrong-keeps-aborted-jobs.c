#define HAS_ENDED(index) (ids[index] == job && reason == SB_COMPLETED)
#include "priority.h"
