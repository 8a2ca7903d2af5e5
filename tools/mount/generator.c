// SPDX-License-Identifier: GPL-2.0
/* A systemd generator: adds what Rio needs to the units that are made from its lines in fstab. */
#include <ctype.h>
#include <sys/stat.h>

#include "tools/lib/fstab.h"

static const char no_time_limit[] =
	"\n# A replay, and the checkpoint of an unmount, take as long as the disk needs.\n"
	"[Mount]\nTimeoutSec=infinity\n";

static const char before_services[] =
	"\n# Until it is mounted the stale directory shows, so services wait even with nofail.\n"
	"[Unit]\nBefore=local-fs.target\n";

/* As systemd-escape --path does. */
static void print_escaped(FILE *out, const char *path)
{
	const char *start = path + strspn(path, "/");

	if (!*start)
		fputc('-', out);
	for (const char *at = start; *at; at++) {
		if (*at == '/')
			fputs(at[1] && at[1] != '/' ? "-" : "", out);
		else if (isalnum((unsigned char)*at) || strchr(at == start ? ":_" : ":_.", *at))
			fputc(*at, out);
		else
			fprintf(out, "\\x%02x", (unsigned char)*at);
	}
}

static FILE *open_drop_in(const char *directory, const char *target)
{
	scoped_string path = NULL;
	size_t size;
	FILE *name = must(open_memstream(&path, &size));

	fprintf(name, "%s/", directory);
	print_escaped(name, target);
	fputs(".mount.d", name);
	fflush(name);
	mkdir(path, 0755);
	fputs("/rio.conf", name);
	fclose(name);
	return fopen(path, "we");
}

static int amend_unit(const char *directory, struct libmnt_fs *fs)
{
	scoped_string target = must(mnt_resolve_path(mnt_fs_get_target(fs), NULL));
	FILE *drop_in = open_drop_in(directory, target);

	if (!drop_in)
		return fail_errno("cannot amend the unit of %s", target);
	fputs("# Made by rio-generator from /etc/fstab.\n", drop_in);
	if (!has_option(fs, "x-systemd.mount-timeout"))
		fputs(no_time_limit, drop_in);
	if (covers_its_source(fs) && !has_option(fs, "_netdev"))
		fputs(before_services, drop_in);
	return fclose(drop_in) ? fail_errno("cannot amend the unit of %s", target) : 0;
}

int main(int argc, char **argv)
{
	int result = 0;

	if (argc < 2 || argv[1][0] == '-')
		errx(EXIT_FAILURE, "systemd runs this with its output directories; see mount.rio(8)");
	for (struct libmnt_fs *entry; (entry = next_fstab_entry());)
		result |= amend_unit(argv[1], entry);
	return result ? EXIT_FAILURE : EXIT_SUCCESS;
}
