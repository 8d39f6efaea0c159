{% if legacy %}
/* FreeRTOS's lock, hooks and options apply if {{ macro }}CONFIG includes FreeRTOS.h, which defines traceMALLOC. */
#if defined({{ macro }}AS_FREERTOS) && defined(traceMALLOC)
#include "task.h"
{% else %}
#define MPU_WRAPPERS_INCLUDED_FROM_API_FILE /* this is part of the kernel, so it calls the kernel directly */
#include "FreeRTOS.h"
#include "task.h"
#undef MPU_WRAPPERS_INCLUDED_FROM_API_FILE

#if defined(configSUPPORT_DYNAMIC_ALLOCATION) && configSUPPORT_DYNAMIC_ALLOCATION == 0
#error "A heap is of no use while configSUPPORT_DYNAMIC_ALLOCATION is 0."
#endif
#if portBYTE_ALIGNMENT > {{ macro }}ALIGN
#error "portBYTE_ALIGNMENT is above {{ facts.align }}. Size and export this heap again, with that as the target's align."
#endif
{% if not form.checked %}
#if defined(configENABLE_HEAP_PROTECTOR) && configENABLE_HEAP_PROTECTOR == 1
#error "This heap does not scramble its links. For configENABLE_HEAP_PROTECTOR, export it again with --checked."
#endif
{% endif %}
{% endif %}
#ifndef {{ macro }}LOCK
#define {{ macro }}LOCK() vTaskSuspendAll()
#define {{ macro }}UNLOCK() (void)xTaskResumeAll()
#endif
#define AFTER_ALLOC(block, size) traceMALLOC(block, size)
#define BEFORE_FREE(block, size) traceFREE(block, size)
#define ON_FAULT(problem, block) configASSERT(problem == NULL)
{% if legacy %}
#else
#define AFTER_ALLOC(block, size)
#define BEFORE_FREE(block, size)
#define ON_FAULT(problem, block)
#endif
#ifndef PRIVILEGED_DATA
#define PRIVILEGED_DATA
#endif
{% endif %}
#if defined(configHEAP_CLEAR_MEMORY_ON_FREE) && configHEAP_CLEAR_MEMORY_ON_FREE == 1
{% if not kernel.capacity %}
#error "To clear a block, the kernel must tell its size: give it Routines.capacity."
{% endif %}
#define CLEARS_ON_FREE 1
#else
#define CLEARS_ON_FREE 0
#endif
{% if not form.checked %}
#if {{ "!defined(%sAS_FREERTOS) || " % macro if legacy }}defined({{ macro }}TRUST_POINTERS)
#define CHECKS_POINTERS 0
#else
#define CHECKS_POINTERS 1 /* as heap_4 does, it asserts on a double free, and does not make it */
#endif
{% endif %}
