#define FIRST_POSITION (sb_running(0) != SB_NONE)
#include "priority.h"
