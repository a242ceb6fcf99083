// Packet pairs with an exponential average.
#include "schedbox/rate-policy.h"

#define INTERVAL 500000000

static double share, prediction;

const char *start(sb_time now, const sb_rate_setup *setup) {
    share = setup->share;
    prediction = setup->rate / share;
    sb_set_timer(now, 0);
    return NULL; // or the reason for refusing this setup
}

void timer(sb_time now, uint64_t id) {
    sb_probe(2, 1500);
    sb_set_timer(now + INTERVAL, 0);
}

void probe_result(sb_time now, const sb_probe_result *probe) {
    if (probe->arrival_rate == 0) return;
    prediction = 0.5 * probe->arrival_rate + 0.5 * prediction;
    sb_predict(prediction);
    sb_set_rate(share * prediction);
}
