#define ON_END if (reason == SB_COMPLETED) sb_dispatch()
#include "priority.h"
