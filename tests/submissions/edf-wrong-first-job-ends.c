#define HAS_ENDED(index) true
#include "priority.h"
