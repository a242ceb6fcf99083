#include "admission.h"
