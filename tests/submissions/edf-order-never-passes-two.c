#define FIRST_POSITION (count > 1 ? count - 1 : 0)
#include "priority.h"
