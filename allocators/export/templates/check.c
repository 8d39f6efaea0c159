const char *{{ prefix }}check(void *allocator)
{
    {{ macro }}LOCK();
    word_t message = {{ kernel.check }}((word_t)allocator);
    {{ macro }}UNLOCK();
{% if foreign %}
    if (message != 0 && message < 4096) {
        return "the kernel's check failed, and gave a number rather than a text";
    }
{% endif %}
    return (const char *)message;
}
