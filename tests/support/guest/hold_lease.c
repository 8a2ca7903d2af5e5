// SPDX-License-Identifier: GPL-2.0
/* hold_lease FILE: takes a read lease, and ignores requests to give it up until it is killed. */
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: hold_lease FILE");
	signal(SIGIO, SIG_IGN);
	if (fcntl(open(argv[1], O_RDONLY), F_SETLEASE, F_RDLCK))
		err(1, "%s", argv[1]);
	dprintf(1, "holding\n");
	pause();
	return 0;
}
