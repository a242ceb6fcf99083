#include <stdio.h>

#include "schedbox/scheduler.h"

#define ESCAPES "\033[2J\033]0;title\a\r\xc2\x9b" "31m\xe2\x80\xae"

void describe(void) {
    sb_summary(ESCAPES);
    sb_declare(ESCAPES, SB_TEXT, ESCAPES, ESCAPES);
}

const char *start(sb_time now, const sb_setup *setup) {
    puts(ESCAPES);
    sb_report(ESCAPES, 1);
    return ESCAPES;
}
