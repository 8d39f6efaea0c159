/* For an alignment that the algorithm cannot give, a larger block is taken and the pointer is shifted up within it.
 * Nothing near an ordinary block could tell it from a shifted one, so the shifted ones are on a list, whose head is
 * the word below the control block. The gap below a shifted pointer holds its entry:
 *
 *     | start of the block | next shifted pointer, or 0 | payload ...
 *
 * A gap of one word has no room for the start, and says so by a flag in the link. */
static const word_t ONE_WORD_GAP = 1;

static INLINED word_t shifted_list(word_t heap) { return heap - sizeof(word_t); }

static word_t alloc_shifted(word_t heap, word_t align, word_t size) {
    word_t slack = align - {{ macro }}ALIGN;
    word_t start = size <= {{ MAX_REQUEST }} - slack ? {{ kernel.alloc }}(heap, size + slack) : 0;
    word_t pointer = round_up(start, align);
    if (pointer != start) {
        word_t link = pointer - sizeof(word_t);
        store(link, load(shifted_list(heap)) | (link == start ? ONE_WORD_GAP : 0));
        if (link != start) {
            store(link - sizeof(word_t), start);
        }
        store(shifted_list(heap), pointer);
    }
    return pointer;
}

/* The address of the link that leads to `pointer`, or 0 if it is not shifted. */
static word_t link_to_shifted(word_t heap, word_t pointer) {
    if (pointer % (2 * {{ macro }}ALIGN) != 0) {
        return 0;
    }
    word_t link = shifted_list(heap);
    word_t listed = load(link);
    while (listed != 0 && listed != pointer) {
        link = listed - sizeof(word_t);
        listed = load(link) & ~ONE_WORD_GAP;
    }
    return listed != 0 ? link : 0;
}

{% if kernel.realloc or kernel.capacity %}
static INLINED int is_shifted(word_t heap, word_t pointer) {
    return RARELY(load(shifted_list(heap)) != 0) && link_to_shifted(heap, pointer) != 0;
}

{% endif %}
static word_t start_of_shifted(word_t pointer) {
    word_t link = pointer - sizeof(word_t);
    return (load(link) & ONE_WORD_GAP) != 0 ? link : load(link - sizeof(word_t));
}

/* The start of the block that holds `pointer`. If that is shifted, it leaves the list. */
static NOT_INLINED word_t unshift(word_t heap, word_t pointer) {
    word_t link = link_to_shifted(heap, pointer);
    if (link == 0) {
        return pointer;
    }
    word_t next = load(pointer - sizeof(word_t)) & ~ONE_WORD_GAP;
    store(link, next | (load(link) & ONE_WORD_GAP));
    return start_of_shifted(pointer);
}

static INLINED void free_any(word_t heap, word_t pointer) {
    {{ kernel.free }}(heap, RARELY(load(shifted_list(heap)) != 0) ? unshift(heap, pointer) : pointer);
}
