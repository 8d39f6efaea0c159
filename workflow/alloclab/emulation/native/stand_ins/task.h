#define tskKERNEL_VERSION_MAJOR 10
#define tskKERNEL_VERSION_MINOR 0
void vTaskSuspendAll(void);
long xTaskResumeAll(void);
