/* Calls the recorder as the lines of standard input say: the counter, a verb, and up to three arguments. */
#include <stdio.h>
#include <string.h>

#include "rtsdsl_recorder.h"

uint32_t counter;

static void print(const char *line, size_t length, void *file)
{
    fwrite(line, 1, length, file);
}

int main(void)
{
    char line[200], verb[16];
    int rest, kind, first, second, value;
    while (fgets(line, sizeof line, stdin) && sscanf(line, "%u %15s %n", &counter, verb, &rest) == 2) {
        line[strlen(line) - 1] = 0;
        first = second = 0;
        value = RTSDSL_NO_VALUE;
        sscanf(line + rest, "%d %d %d", &first, &second, &value);
        if (!strcmp(verb, "name")) rtsdsl_name(line + rest);
        if (!strcmp(verb, "forget")) rtsdsl_forget((rtsdsl_id)first);
        if (!strcmp(verb, "drain")) rtsdsl_drain(print, stdout, (size_t)first);
        if (!strcmp(verb, "stop")) rtsdsl_stop();
        if (sscanf(verb, "%d", &kind) == 1) rtsdsl_event((rtsdsl_kind)kind, (rtsdsl_id)first, (rtsdsl_id)second, value);
    }
    rtsdsl_drain(print, stdout, SIZE_MAX);
    return 0;
}
