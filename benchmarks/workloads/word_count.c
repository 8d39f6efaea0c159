/* Input for the compiler's trace: count the words on standard input in a search tree. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct node {
    struct node *left, *right;
    long count;
    char word[];
};

static struct node *find_or_add(struct node **link, const char *word) {
    while (*link) {
        int order = strcmp(word, (*link)->word);
        if (order == 0) return *link;
        link = order < 0 ? &(*link)->left : &(*link)->right;
    }
    *link = calloc(1, sizeof **link + strlen(word) + 1);
    if (!*link) abort();
    strcpy((*link)->word, word);
    return *link;
}

static size_t read_word(char *word, size_t capacity) {
    size_t length = 0;
    for (int c; (c = getchar()) != EOF;) {
        if (isalpha(c)) {
            if (length + 1 < capacity) word[length++] = (char)tolower(c);
        } else if (length) {
            break;
        }
    }
    word[length] = '\0';
    return length;
}

static void print_and_free(struct node *node) {
    if (!node) return;
    print_and_free(node->left);
    printf("%7ld %s\n", node->count, node->word);
    print_and_free(node->right);
    free(node);
}

static const struct node *commonest(const struct node *node, const struct node *best) {
    for (; node; node = node->right) {
        best = commonest(node->left, best);
        if (!best || node->count > best->count) best = node;
    }
    return best;
}

int main(void) {
    struct node *root = NULL;
    char word[64];
    while (read_word(word, sizeof word)) find_or_add(&root, word)->count++;
    if (root) printf("commonest: %s\n", commonest(root, NULL)->word);
    print_and_free(root);
    return 0;
}
