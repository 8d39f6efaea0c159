const char *{{ prefix }}check(void *allocator) {
    {{ macro }}LOCK();
{% if form.checked %}
    word_t before = seal_of_control((ledger_t *)allocator);
{% endif %}
    word_t message = {{ kernel.check }}({{ "((ledger_t *)allocator)->heap" if ledger else "(word_t)allocator" }});
{% if form.checked %}
    ((ledger_t *)allocator)->seal += seal_of_control((ledger_t *)allocator) - before; /* a search may tidy as it goes */
{% endif %}
    {{ macro }}UNLOCK();
{% if foreign %}
    if (message != 0 && message < 4096) {
        return "the kernel's check failed, and gave a number rather than a text";
    }
{% endif %}
    return (const char *)message;
}
