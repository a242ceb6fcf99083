#define FITS(demand, room) ((demand) < (room))
#include "admission.h"
