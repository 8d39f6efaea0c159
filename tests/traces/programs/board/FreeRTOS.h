/* What the logger uses of FreeRTOS's headers, with 16-bit ticks. */
#include <stdint.h>
typedef uint16_t TickType_t;
#define configTICK_RATE_HZ ((TickType_t)1000)
#define INCLUDE_xTaskGetCurrentTaskHandle 1
#define INCLUDE_xTaskGetSchedulerState 1
