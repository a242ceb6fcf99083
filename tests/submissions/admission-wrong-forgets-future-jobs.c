#define KNOWN_TASKS 0
#include "admission.h"
