#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "schedbox/scheduler.h"

void describe(void) {
    sb_summary("Uses every call");
    sb_declare_choice("mode", (const char *[]){"calm", "refuse", NULL}, "calm", "");
    sb_declare("delay", SB_DURATION, NULL, "");
    sb_need("table");
}

const char *start(sb_time now, const sb_setup *setup) {
    if (strcmp(sb_parameter("mode").text, "refuse") == 0) return "asked to";
    assert(setup->window_count == 1 && setup->windows[0].deadline == setup->cycle && setup->runs[0].end == setup->tasks[0].wcet);
    size_t offers;
    sb_offers(&offers);
    printf("start %s %lld delay %lld cycle %llu switch %llu nodes %u turn %llu offers %zu\n", setup->tasks[0].name,
           sb_task_field(0, "level").integer, sb_parameter("delay").integer, setup->cycle, sb_switch_cost(), sb_nodes(),
           sb_next_turn(1), offers);
    return NULL;
}

sb_admission task_arrival(sb_time now, const sb_job *job) {
    sb_offer(&job->id, 1);
    printf("arrival %llu priority %d level %lld stolen %d\n", job->id, job->priority, sb_job_field(job->id, "level").integer,
           sb_steal(job->id));
    sb_insert(job->id, 0);
    sb_remove(job->id);
    sb_insert(job->id, 0);
    sb_pin(job->id, 0);
    sb_pin(job->id, SB_NONE);
    sb_guarantee(job->id);
    sb_set_wake_up_point(now + 1, 4);
    sb_delete_wake_up_point(now + 1, 4);
    sb_set_wake_up_point(now + sb_parameter("delay").integer, 5);
    sb_dispatch();
    sb_report("figure", 2.5);
    return SB_GUARANTEED;
}

void wake_up(sb_time now, uint64_t point) { printf("woken %llu running %llu executed %llu\n", point, sb_running(0), sb_executed(0)); }

__attribute__((noinline)) static void give_up(void) { assert(!"the probe is done"); }

void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {
    sb_reject(job);
    if (reason == SB_COMPLETED) give_up();
}
