#define tskKERNEL_VERSION_MAJOR 11
#define tskKERNEL_VERSION_MINOR 2
void vTaskSuspendAll(void);
long xTaskResumeAll(void);
