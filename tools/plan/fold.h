/* SPDX-License-Identifier: GPL-2.0 */
/* Folds the steps into their outcome: what each name holds, and each node's attributes. */
#ifndef RIO_TOOLS_PLAN_FOLD_H
#define RIO_TOOLS_PLAN_FOLD_H

#include "tools/lower/attributes.h"
#include "tools/plan/graph.h"

/* To be called for each step in order, and then fold_finish(). */
void fold_step(const struct step *step);
void fold_finish(struct graph *graph);
/* Makes @entry want @node, or nothing, and keeps the nodes' counts of names right. */
void entry_want(struct dir_entry *entry, struct node *node);

const struct step *last_attribute_change(const struct node *node);
/* Only for a node that has such a change. The result's xattrs are to be freed. */
struct attributes fold_attributes(const struct node *node);
/* Whether any step gives the born @node this owner. */
bool node_has_had_owner(const struct node *node, uid_t uid);

#endif
