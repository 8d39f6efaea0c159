{{ heading }}
#include "{{ name }}.h"

#include <stddef.h>
#include <stdint.h>

#ifdef {{ macro }}CONFIG
#include {{ macro }}CONFIG
#endif

#if UINTPTR_MAX != {{ "0xFFFFFFFFu" if word == 4 else "0xFFFFFFFFFFFFFFFFu" }}
#error "This heap is laid out for pointers of {{ word }} bytes. Export it again with the --target of this processor."
#endif
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "This heap is laid out for a little-endian processor."
#endif

#if defined({{ macro }}LOCK) != defined({{ macro }}UNLOCK)
#error "Define both {{ macro }}LOCK() and {{ macro }}UNLOCK(), or neither."
#elif !defined({{ macro }}LOCK)
#define {{ macro }}LOCK() ((void)0)
#define {{ macro }}UNLOCK() ((void)0)
#endif

{{ rule("The machine") }}

{{ main.machine }}

{{ rule("Settings and layout") }}

{{ main.constants }}

{{ rule("The algorithm") }}

{{ main.functions }}

{{ rule("The public calls") }}

{{ calls }}
{% if kernel.check %}

{{ rule("The check") }}

#ifndef {{ macro }}NO_CHECK

{% for part in checking if part %}
{{ part }}

{% endfor %}
{{ check_call }}

#endif /* {{ macro }}NO_CHECK */
{% endif %}
{% if not moving %}

{{ rule("Wrappers") }}

{% include "wrappers.c" %}
{% endif %}
