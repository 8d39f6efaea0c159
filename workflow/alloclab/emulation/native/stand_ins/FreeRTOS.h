/* As much of FreeRTOS as a drop-in needs to be counted: assertions on, no hook, no tracing. */
#define portBYTE_ALIGNMENT 4
#define PRIVILEGED_DATA
#define configASSERT(condition) if (!(condition)) __builtin_trap()
#define traceMALLOC(block, size)
#define traceFREE(block, size)
