#define LAST_CHECKED job->deadline
#include "admission.h"
