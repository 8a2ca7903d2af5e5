/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The birth list: a hidden file in the lower directory that says which object stands for each
 * one that the dump creates. The handles in the dump cannot say that once replay has made
 * objects of its own, because a file system may give those the handles that a crash has freed.
 */
#ifndef RIO_TOOLS_LOWER_BIRTHS_H
#define RIO_TOOLS_LOWER_BIRTHS_H

#include "tools/lower/marker.h"

struct birth_list {
	bool exists;
	struct rio_ref *births;	/* each with the sequence number of the record that creates it */
	size_t count;
	off_t end;		/* of the last whole version in the file */
};

/* Call birth_list_free() whatever the result. */
int birth_list_read(struct birth_list *list, const struct lower *lower,
		    const struct marker *marker);
void birth_list_free(struct birth_list *list);
/*
 * Durably replaces the list with @births, which it takes over. Unless the list is @vital, a
 * lack of space leaves the old one in force, and is no failure.
 */
int birth_list_write(struct birth_list *list, const struct lower *lower, struct marker *marker,
		     struct rio_ref *births, size_t count, bool vital);
int birth_list_remove(const struct lower *lower, struct marker *marker);
/* Puts back the lower directory's mtime, if an attempt ended as it made or removed the file. */
int birth_list_mend_time(const struct lower *lower, struct marker *marker);

#endif
