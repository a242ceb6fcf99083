#include "share-manager.h"

#include <stdlib.h>

#include "internal.h"

#define EVENTS(name) exports_schedbox_plugin_share_manager_events_##name

__attribute__((weak)) const char *start(sb_time now) { return NULL; }

void EVENTS(describe)(EVENTS(description_t) *description) { sb_write_description(description); }

bool EVENTS(start)(uint64_t now, EVENTS(list_tuple2_string_value_t) *parameters, bindings_string_t *refusal) {
    sb_seed();
    for (size_t index = 0; index < parameters->len; index++)
        sb_keep_parameter(&parameters->ptr[index].f0, &parameters->ptr[index].f1);
    const char *reason = start(now);
    if (reason) bindings_string_dup(refusal, reason);
    return !reason;
}

void EVENTS(divide)(uint64_t now, EVENTS(list_demand_t) *raw, bindings_list_f64_t *shares) {
    sb_demand *demands = sb_resize(NULL, raw->len, sizeof *demands);
    *shares = (bindings_list_f64_t){sb_resize(NULL, raw->len, sizeof(double)), raw->len};
    for (size_t index = 0; index < raw->len; index++) {
        EVENTS(demand_t) demand = raw->ptr[index];
        demands[index] = (sb_demand){demand.node, demand.weight, demand.used, demand.wants_more};
        shares->ptr[index] = 0;
    }
    divide(now, demands, raw->len, shares->ptr);
    free(demands);
    free(raw->ptr);
}
