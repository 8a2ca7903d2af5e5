/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A machine on the model media. Formatting, the dump loop, the parser and every
 * decision of recovery are the product's. The module's header updates and the
 * lower file system are imitated.
 */
#ifndef RIO_TESTS_MACHINE_H
#define RIO_TESTS_MACHINE_H

#include "media.h"
#include "tools/recover/recovery.h"

/* A small ring, which keeps the search for its end quick. */
#define MACHINE_RING_BLOCKS	16
#define MACHINE_LOG_START	(RIO_LOG_START + MACHINE_RING_BLOCKS)

/* The identity of the dump that was last replayed, after its data was compared. */
extern uint64_t machine_replayed;
/* Likewise of the last commit of the ring that was last replayed. */
extern uint64_t machine_replayed_commit;

/* Silences what the product prints. The test still has machine_log. */
extern FILE *machine_log;
void machine_hush(void);

/* Opens the mirrors that are present. */
int machine_open(struct reserve *reserve);
int machine_recover(struct reserve *reserve, enum recovery_mode mode);
bool machine_has_marker(void);

/* Each works on the leader's cohort, and drops from it a mirror that fails. */
int machine_mount(struct reserve *reserve, uint64_t id);
int machine_note_checkpoint(struct reserve *reserve);
/* Logs one page, whose contents follow from @id. Returns 0 once it could be acknowledged. */
int machine_commit(struct reserve *reserve, uint64_t id);
int machine_unmount(struct reserve *reserve);

bool machine_uses(const struct reserve *reserve, const struct mirror *mirror);
/* Saves one file of @pages pages, whose contents follow from @id. */
int machine_dump(const struct mirror *mirror, uint64_t id, unsigned int pages);

#endif
