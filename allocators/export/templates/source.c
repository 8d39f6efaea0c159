{{ heading }}
{% if posix %}
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif
{% elif not single %}
#include "{{ name }}.h"
{% endif %}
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
{% if not single %}
#elif !defined({{ macro }}LOCK)
{% if wrappers %}
#define {{ macro }}UNLOCKED
{% endif %}
#define {{ macro }}LOCK() ((void)0)
#define {{ macro }}UNLOCK() ((void)0)
{% endif %}
#endif
{% if form.checked and kernel.check %}
#ifndef {{ macro }}CHECK_EVERY
#define {{ macro }}CHECK_EVERY 1
#endif
{% endif %}
{% if single %}

#define {{ macro }}ALIGN {{ facts.align }} /* of every block */
#define {{ macro }}MEMORY_ALIGN {{ memory_align }}

#ifdef __cplusplus
extern "C" {
#endif
{% include "statistics.h" %}
#ifdef __cplusplus
}
#endif
{% endif %}

{{ rule("The machine") }}

{{ main.machine }}

{{ rule("Settings and layout") }}

{{ main.constants }}

{{ rule("The algorithm") }}

{{ main.functions }}

{{ rule("The public calls") }}

{{ calls }}
{% if check_call %}

{{ rule("The check") }}

#ifndef {{ macro }}NO_CHECK

{% for part in checking if part %}
{{ part }}

{% endfor %}
{{ check_call }}

#endif /* {{ macro }}NO_CHECK */
{% endif %}
{% if wrappers %}

#if defined({{ macro }}AS_MALLOC) || defined({{ macro }}AS_FREERTOS)
#define {{ macro }}WRAPPERS_HERE
#include "{{ name }}.h"
#endif
{% endif %}
