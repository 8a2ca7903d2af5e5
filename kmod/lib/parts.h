/* SPDX-License-Identifier: GPL-2.0 */
/* Parts of the module that start in order and stop in reverse. */
#ifndef RIO_LIB_PARTS_H
#define RIO_LIB_PARTS_H

struct rio_part {
	int (*start)(void);
	void (*stop)(void);	/* optional */
};

static inline void rio_stop_parts(const struct rio_part *parts, unsigned int count)
{
	while (count--)
		if (parts[count].stop)
			parts[count].stop();
}

static inline int rio_start_parts(const struct rio_part *parts, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		int err = parts[i].start();

		if (err) {
			rio_stop_parts(parts, i);
			return err;
		}
	}
	return 0;
}

#endif
