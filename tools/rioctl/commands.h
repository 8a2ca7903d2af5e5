/* SPDX-License-Identifier: GPL-2.0 */
/* The commands of rioctl. Each gets its own name as argv[0] and returns an exit status. */
#ifndef RIO_TOOLS_RIOCTL_COMMANDS_H
#define RIO_TOOLS_RIOCTL_COMMANDS_H

int cmd_check(int argc, char **argv);
int cmd_checkpoint(int argc, char **argv);
int cmd_format(int argc, char **argv);
int cmd_identify(int argc, char **argv);
int cmd_inspect(int argc, char **argv);
int cmd_mirror(int argc, char **argv);
int cmd_recover(int argc, char **argv);
int cmd_selftest(int argc, char **argv);
int cmd_status(int argc, char **argv);

#endif
