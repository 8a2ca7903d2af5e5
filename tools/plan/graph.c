// SPDX-License-Identifier: GPL-2.0
#include <search.h>

#include "tools/plan/graph.h"

static int compare_nodes(const void *left, const void *right)
{
	const struct node *a = left, *b = right;

	return memcmp(&a->key, &b->key, sizeof(a->key));
}

static int compare_entries(const void *left, const void *right)
{
	const struct dir_entry *a = left, *b = right;

	return compare_nodes(a->dir, b->dir) ?: strcmp(a->name, b->name);
}

struct node *graph_find_node(const struct graph *graph, struct rio_ref key)
{
	struct node **found = tfind(&(struct node){ .key = key }, &graph->node_index, compare_nodes);

	return found ? *found : NULL;
}

bool graph_has_entry(const struct graph *graph, struct node *dir, const char *name)
{
	return tfind(&(struct dir_entry){ .dir = dir, .name = name }, &graph->entry_index,
		     compare_entries);
}

struct node *graph_add_node(struct graph *graph, struct rio_ref key, enum node_origin origin)
{
	struct node *node = graph_find_node(graph, key);

	if (node)
		return node;
	node = must(calloc(1, sizeof(*node)));
	node->key = key;
	node->origin = origin;
	must(tsearch(node, &graph->node_index, compare_nodes));
	*APPEND(graph->nodes, graph->node_count) = node;
	return node;
}

struct dir_entry *graph_add_entry(struct graph *graph, struct node *dir, struct bytes name)
{
	struct dir_entry *entry = must(calloc(1, sizeof(*entry) + name.size + 1));
	struct dir_entry **found;

	entry->dir = dir;
	entry->name = memcpy(entry + 1, name.data, name.size);
	found = must(tsearch(entry, &graph->entry_index, compare_entries));
	if (*found != entry) {
		free(entry);
		return *found;
	}
	*APPEND(graph->entries, graph->entry_count) = entry;
	*APPEND(dir->children, dir->child_count) = entry;
	return entry;
}

static void free_entry(void *entry)
{
	free(((struct dir_entry *)entry)->history);
	free(entry);
}

static void free_node(void *item)
{
	struct node *node = item;

	free(node->label);
	free(node->changes);
	free(node->children);
	free(node->place);
	free(node);
}

void graph_free(struct graph *graph)
{
	tdestroy(graph->entry_index, free_entry);
	tdestroy(graph->node_index, free_node);
	free(graph->entries);
	free(graph->nodes);
}

bool entry_has_held(const struct dir_entry *entry, const struct node *node)
{
	entry = entry->stands_for ?: entry;
	for (size_t i = 0; i < entry->history_count; i++)
		if (entry->history[i].node == node)
			return true;
	return false;
}

struct node *entry_holder_after(const struct dir_entry *entry, uint64_t seq)
{
	struct node *holder = NULL;

	for (size_t i = 0; i < entry->history_count && entry->history[i].seq <= seq; i++)
		holder = entry->history[i].node;
	return holder;
}
