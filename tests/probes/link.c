#include <stdio.h>

#include "schedbox/rate-policy.h"

void describe(void) { sb_declare("target", SB_RATE, NULL, ""); }

const char *start(sb_time now, const sb_rate_setup *setup) {
    printf("share %g rate %llu from %llu to %llu\n", setup->share, setup->rate, setup->min_rate, setup->max_rate);
    printf("set %llu %g %llu\n", sb_set_rate(1e30), sb_set_split(0.25), sb_set_target(sb_parameter("target").number));
    sb_predict(4e6);
    sb_set_timer(1, 4);
    sb_cancel_timer(1, 4);
    sb_set_timer(500000000, 5);
    uint64_t first = sb_probe(2, 1000);
    printf("probes %llu %d\n", first, sb_probe(32, 1500) == SB_NONE);
    return NULL;
}

void timer(sb_time now, uint64_t id) {
    sb_counters probes = sb_read_counters(SB_CLASS_PROBE);
    printf("timer %llu sent %llu %llu dropped %llu waiting %d\n", id, probes.sent_bytes, probes.sent_packets,
           probes.dropped_packets, sb_read_counters(SB_CLASS_OTHER).backlog_bytes > 0);
}

void probe_result(sb_time now, const sb_probe_result *probe) {
    printf("answer %llu %zu of %u at %.0f\n", probe->id, probe->packet_count, probe->bytes, probe->arrival_rate);
}
