#define ROOM 16
#include "priority.h"
