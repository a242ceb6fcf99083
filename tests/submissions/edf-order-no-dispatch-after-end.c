#define ON_END
#include "priority.h"
