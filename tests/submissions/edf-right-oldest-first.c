#include "priority.h"
