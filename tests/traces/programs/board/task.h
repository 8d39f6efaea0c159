typedef struct task *TaskHandle_t;
#define taskSCHEDULER_NOT_STARTED 1
void vTaskSuspendAll(void);
long xTaskResumeAll(void);
long xTaskGetSchedulerState(void);
TickType_t xTaskGetTickCount(void);
TaskHandle_t xTaskGetCurrentTaskHandle(void);
char *pcTaskGetName(TaskHandle_t task);
