// Nodes that are content keep what they use. The others divide the rest equally.
#include <math.h>

#include "schedbox/share-manager.h"

// What a node gets beyond what it uses, so that it can show when it wants more.
#define HEADROOM 0.05

void divide(sb_time now, const sb_demand *demands, size_t count, double *shares) {
    double rest = 1;
    size_t hungry = 0;
    for (size_t node = 0; node < count; node++) {
        if (demands[node].wants_more) {
            hungry++;
        } else {
            shares[node] = fmin(demands[node].used + HEADROOM, 1.0 / count);
            rest -= shares[node];
        }
    }
    for (size_t node = 0; node < count; node++)
        if (demands[node].wants_more) shares[node] = rest / hungry;
}
