#define ON_ARRIVAL if (sb_running(0) == SB_NONE) sb_dispatch()
#include "priority.h"
