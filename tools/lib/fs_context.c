// SPDX-License-Identifier: GPL-2.0
#include <libmount/libmount.h>

#include "tools/lib/fs_context.h"

/* Returns whether one of them was an error. Keeps errno. */
static bool show_messages(int fs)
{
	int saved = errno;
	bool explained = false;
	char message[4096];
	ssize_t size;

	/* Each starts with its level, such as "e ". */
	while ((size = read(fs, message, sizeof(message))) > 2) {
		warnx("%.*s", (int)size - 2 - (message[size - 1] == '\n'), message + 2);
		explained |= message[0] == 'e';
	}
	errno = saved;
	return explained;
}

int fs_set(int fs, const char *key, const char *value)
{
	int result = fsconfig(fs, value ? FSCONFIG_SET_STRING : FSCONFIG_SET_FLAG, key, value, 0);

	show_messages(fs);
	if (result)
		return fail_errno("cannot use %s%s%s", key, value ? "=" : "", value ?: "");
	return 0;
}

int fs_set_options(int fs, const char *options, bool sloppy)
{
	char *rest = (char *)options, *name, *value;
	size_t name_size, value_size;

	while (rest && !mnt_optstr_next_option(&rest, &name, &name_size, &value, &value_size)) {
		bool quoted = value_size >= 2 && value[0] == '"' && value[value_size - 1] == '"';
		scoped_string key = must(strndup(name, name_size));
		scoped_string text = NULL;

		if (value)
			text = must(strndup(value + quoted, value_size - 2 * quoted));
		if (fs_set(fs, key, text) && !sloppy)
			return -1;
	}
	return 0;
}

int fs_set_flags(int fs, unsigned long flags)
{
	return fs_set(fs, flags & MS_RDONLY ? "ro" : "rw", NULL) ?:
	       fs_set(fs, flags & MS_SYNCHRONOUS ? "sync" : "async", NULL) ?:
	       fs_set(fs, flags & MS_LAZYTIME ? "lazytime" : "nolazytime", NULL) ?:
	       flags & MS_DIRSYNC && !(flags & MS_REMOUNT) ? fs_set(fs, "dirsync", NULL) : 0;
}

int fs_command(int fs, unsigned int command, const char *name)
{
	int result = fsconfig(fs, command, NULL, NULL, 0);

	if (!show_messages(fs) && result)
		warn("cannot mount %s (dmesg may say more)", name);
	return result;
}

unsigned int mount_attributes(unsigned long flags)
{
	static const struct {
		unsigned long flag;
		unsigned int attribute;
	} map[] = {
		{ MS_RDONLY, MOUNT_ATTR_RDONLY },
		{ MS_NOSUID, MOUNT_ATTR_NOSUID },
		{ MS_NODEV, MOUNT_ATTR_NODEV },
		{ MS_NOEXEC, MOUNT_ATTR_NOEXEC },
		{ MS_NODIRATIME, MOUNT_ATTR_NODIRATIME },
		{ MS_NOSYMFOLLOW, MOUNT_ATTR_NOSYMFOLLOW },
	};
	unsigned int attributes = MOUNT_ATTR_RELATIME;

	if (flags & MS_STRICTATIME)
		attributes = MOUNT_ATTR_STRICTATIME;
	else if (flags & MS_NOATIME)
		attributes = MOUNT_ATTR_NOATIME;
	for (size_t i = 0; i < ARRAY_SIZE(map); i++)
		if (flags & map[i].flag)
			attributes |= map[i].attribute;
	return attributes;
}
