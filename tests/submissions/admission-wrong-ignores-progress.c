#define LEFT(job) (job).wcet
#include "admission.h"
