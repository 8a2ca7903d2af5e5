// SPDX-License-Identifier: GPL-2.0
/* confined COMMAND...: runs it under Landlock, with the working directory and the programs only. */
#include <err.h>
#include <fcntl.h>
#include <linux/landlock.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ACCESS (LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_WRITE_FILE | \
		LANDLOCK_ACCESS_FS_READ_DIR)

static void allow(int rules, const char *directory)
{
	struct landlock_path_beneath_attr rule = { ACCESS, open(directory, O_PATH) };

	if (syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &rule, 0))
		err(1, "%s", directory);
}

int main(int argc, char **argv)
{
	struct landlock_ruleset_attr handled = { .handled_access_fs = ACCESS };
	int rules = syscall(SYS_landlock_create_ruleset, &handled, sizeof(handled), 0);

	if (argc < 2)
		errx(2, "give a command");
	allow(rules, ".");
	allow(rules, "/usr");
	allow(rules, "/bin");
	allow(rules, "/lib");
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || syscall(SYS_landlock_restrict_self, rules, 0))
		err(1, "Landlock");
	execvp(argv[1], argv + 1);
	err(1, "%s", argv[1]);
}
