#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"

static schedbox_plugin_common_description_t described;

static struct setting {
    char *name;
    sb_value value;
} *settings;
static size_t setting_count;
// The names outlive `described`, which the host takes.
static bindings_list_string_t declared;

// Standard output is no terminal, so it would otherwise hold text back until long after its time.
__attribute__((constructor)) static void print_at_once(void) { setvbuf(stdout, NULL, _IONBF, 0); }

__attribute__((weak)) void describe(void) {}

void sb_unhandled(const char *event) {
    static bool told;
    if (!told) printf("an event that it asked for has come, but it defines no function %s\n", event);
    told = true;
}

void sb_seed(void) {
    unsigned seed = 0;
    getentropy(&seed, sizeof seed);
    srand(seed);
    srandom(seed);
}

void *sb_resize(void *items, size_t count, size_t size) {
    items = count <= SIZE_MAX / size ? realloc(items, count ? count * size : 1) : NULL;
    if (!items) abort();
    return items;
}

char *sb_copy_text(const bindings_string_t *text) {
    char *copy = sb_resize(NULL, text->len + 1, 1);
    memcpy(copy, text->ptr, text->len);
    copy[text->len] = 0;
    return copy;
}

bindings_string_t sb_borrow_text(const char *text) {
    bindings_string_t string;
    bindings_string_set(&string, text);
    return string;
}

static bindings_string_t own_text(const char *text) {
    bindings_string_t string;
    bindings_string_dup(&string, text ? text : "");
    return string;
}

static void append_text(bindings_list_string_t *list, const char *text) {
    list->ptr = sb_resize(list->ptr, list->len + 1, sizeof *list->ptr);
    list->ptr[list->len++] = own_text(text);
}

static int64_t truncated(double number) { return number >= 0x1p63 ? INT64_MAX : number > -0x1p63 ? (int64_t)number : INT64_MIN; }

sb_value sb_read_value(const schedbox_plugin_common_value_t *value) {
    switch (value->tag) {
    case SCHEDBOX_PLUGIN_COMMON_VALUE_FLAG: return (sb_value){true, value->val.flag, value->val.flag, NULL};
    case SCHEDBOX_PLUGIN_COMMON_VALUE_INTEGER: return (sb_value){true, value->val.integer, value->val.integer, NULL};
    case SCHEDBOX_PLUGIN_COMMON_VALUE_NUMBER: return (sb_value){true, truncated(value->val.number), value->val.number, NULL};
    default: return (sb_value){true, 0, 0, sb_copy_text(&value->val.text)};
    }
}

void sb_summary(const char *summary) { described.summary = own_text(summary); }

void sb_declare(const char *name, sb_parameter_kind kind, const char *default_value, const char *help) {
    append_text(&declared, name);
    schedbox_plugin_common_list_parameter_t *list = &described.parameters;
    list->ptr = sb_resize(list->ptr, list->len + 1, sizeof *list->ptr);
    list->ptr[list->len++] = (schedbox_plugin_common_parameter_t){
        .name = own_text(name), .kind.tag = kind, .help = own_text(help),
        .default_ = {default_value != NULL, own_text(default_value)}};
}

void sb_declare_choice(const char *name, const char *const *words, const char *default_value, const char *help) {
    sb_declare(name, SB_CHOICE, default_value, help);
    for (; *words; words++) append_text(&described.parameters.ptr[described.parameters.len - 1].kind.val.choice, *words);
}

void sb_need(const char *need) { append_text(&described.needs, need); }

void sb_write_description(schedbox_plugin_common_description_t *description) {
    describe();
    *description = described;
    memset(&described, 0, sizeof described);
}

void sb_keep_parameter(const bindings_string_t *name, const schedbox_plugin_common_value_t *value) {
    settings = sb_resize(settings, setting_count + 1, sizeof *settings);
    settings[setting_count++] = (struct setting){sb_copy_text(name), sb_read_value(value)};
}

sb_value sb_parameter(const char *name) {
    for (size_t index = 0; index < setting_count; index++)
        if (strcmp(settings[index].name, name) == 0) return settings[index].value;
    for (size_t index = 0; index < declared.len; index++)
        if (declared.ptr[index].len == strlen(name) && memcmp(name, declared.ptr[index].ptr, strlen(name)) == 0)
            return (sb_value){0};
    printf("sb_parameter: \"%s\" was never declared\n", name);
    abort();
}

void sb_report(const char *name, double value) {
    bindings_string_t text = sb_borrow_text(name);
    schedbox_plugin_diagnostics_report(&text, value);
}
