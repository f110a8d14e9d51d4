/* The recorder's settings for the POSIX port. Override the sizes with -D. */
#ifndef RTSDSL_CONFIG_H
#define RTSDSL_CONFIG_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

uint64_t rtsdsl_posix_clock(void);
uint32_t rtsdsl_posix_lock(void);
void rtsdsl_posix_unlock(uint32_t before);

#ifdef __cplusplus
}
#endif

#define RTSDSL_JOB_TABLE 1
#define RTSDSL_CLOCK() rtsdsl_posix_clock()
#define RTSDSL_CLOCK_HZ 1000000000
#define RTSDSL_CLOCK_BITS 64
#define RTSDSL_LOCK() rtsdsl_posix_lock()
#define RTSDSL_UNLOCK(before) rtsdsl_posix_unlock(before)

#ifndef RTSDSL_RECORDS
#define RTSDSL_RECORDS 65536
#endif
#ifndef RTSDSL_NAMES
#define RTSDSL_NAMES 254
#endif
#ifndef RTSDSL_NAME_LENGTH
#define RTSDSL_NAME_LENGTH 64
#endif

#endif
