// SPDX-License-Identifier: GPL-2.0
/*
 * Interrupts a replay into LOWER between the system calls that change something.
 *
 * interrupt everywhere LOWER COMMAND...
 *	Kills it after each call that no earlier attempt has made, and starts it
 *	again, until it exits. Prints the number of attempts.
 * interrupt COMMIT,CRASH LOWER COMMAND...
 *	Syncs LOWER before call number COMMIT, and panics before call CRASH.
 * interrupt fsync:COMMIT,CRASH LOWER COMMAND...
 *	The same, but it fsyncs only LOWER itself, as any user can.
 * interrupt N LOWER COMMAND...
 *	Kills it before call number N.
 * interrupt /SCRIPT LOWER COMMAND...
 *	Runs the shell script before each call, and kills the command once that succeeds.
 * interrupt /SCRIPT:N LOWER COMMAND...
 *	Runs the shell script before call number N, and lets the command go on.
 * interrupt meddle:SEED,ODDS LOWER COMMAND...
 *	Before one call in ODDS, fsyncs a file or directory: that of the last call, LOWER
 *	itself or any beneath it. The command goes on.
 */
#include <fcntl.h>
#include <fts.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>

#include "tools/lib/base.h"

#define KILLED	(-1)
#define MAX_ATTEMPTS	3000
#define OWN_FDS	"/proc/self/fd/"

static const int changing_calls[] = {
	SYS_chmod, SYS_fallocate, SYS_fchownat, SYS_fdatasync, SYS_fremovexattr, SYS_fsetxattr,
	SYS_fchown, SYS_fsync, SYS_ftruncate, SYS_linkat, SYS_mkdirat, SYS_mknodat, SYS_pwrite64,
	SYS_removexattr, SYS_renameat, SYS_renameat2, SYS_setxattr, SYS_symlinkat, SYS_syncfs,
	SYS_unlinkat, SYS_utimensat,
};

struct call {
	uint64_t number;
	uint64_t inode;		/* of its first argument, if that leads to a descriptor */
	char name[32];		/* the start of its second argument, if that is a name */
	uint64_t repeat;	/* of all these, within the attempt */
};

struct calls {
	struct call *list;
	size_t count;
};

static int lower;
static int (*commit)(int fd) = syncfs;
static size_t commit_at, stop_at, script_at;
static char *script;
static unsigned int meddle_odds;
static char called_path[64];	/* leads to the object of the latest call */

static void exec_traced(char **command)
{
	struct sock_filter filter[ARRAY_SIZE(changing_calls) + 3] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
	};
	size_t count = ARRAY_SIZE(changing_calls);

	for (size_t i = 0; i < count; i++)
		filter[1 + i] = (struct sock_filter)
			BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, changing_calls[i], count - i, 0);
	filter[1 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
	filter[2 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRACE);
	if (!ptrace(PTRACE_TRACEME, 0, 0, 0) &&
	    !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ count + 3, filter }))
		execvp(command[0], command);
	err(EXIT_FAILURE, "%s", command[0]);
}

static bool contains(const struct calls *calls, const struct call *call)
{
	for (size_t i = 0; i < calls->count; i++)
		if (!memcmp(&calls->list[i], call, sizeof(*call)))
			return true;
	return false;
}

static void read_string(pid_t child, uint64_t address, char *text, size_t size)
{
	char copy[size];
	ssize_t length = process_vm_readv(child, &(struct iovec){ copy, size - 1 }, 1,
					  &(struct iovec){ (void *)address, size - 1 }, 1, 0);

	copy[MAX(length, 0)] = '\0';
	strncpy(text, copy, size);
}

static struct call identify_call(pid_t child, const struct calls *earlier)
{
	struct user_regs_struct registers;
	struct call call = {};
	struct stat st = {};
	char path[64];
	int fd;

	ptrace(PTRACE_GETREGS, child, 0, &registers);
	read_string(child, registers.rdi, path, sizeof(path));
	fd = starts_with(path, OWN_FDS) ? atoi(path + strlen(OWN_FDS)) : (int)registers.rdi;
	snprintf(called_path, sizeof(called_path), "/proc/%d/fd/%d", child, fd);
	stat(called_path, &st);
	call.number = registers.orig_rax;
	call.inode = st.st_ino;
	if (call.number != SYS_pwrite64 && call.number != SYS_syncfs && call.number != SYS_fsync &&
	    call.number != SYS_fdatasync)
		read_string(child, registers.rsi, call.name, sizeof(call.name));
	while (contains(earlier, &call))
		call.repeat++;
	return call;
}

static int open_if_syncable(const char *path)
{
	struct stat st;

	if (stat(path, &st) || !(S_ISREG(st.st_mode) || S_ISDIR(st.st_mode)))
		return -1;
	return open(path, O_RDONLY | O_NOATIME | O_CLOEXEC);
}

/* A walk reads directories, so it goes through a mount that leaves their atimes alone. */
static int open_any_object(void)
{
	scoped_fd view = open_tree(lower, "", OPEN_TREE_CLONE | AT_EMPTY_PATH);
	scoped_string top = formatted(OWN_FDS "%d/.", view);
	scoped_string chosen = NULL;
	struct mount_attr read_only = { .attr_set = MOUNT_ATTR_RDONLY };
	unsigned int seen = 0;
	FTSENT *entry;
	FTS *walk;

	if (mount_setattr(view, "", AT_EMPTY_PATH, &read_only, sizeof(read_only)))
		err(EXIT_FAILURE, "cannot make a read-only view");
	walk = must(fts_open((char *[]){ top, NULL }, FTS_PHYSICAL | FTS_NOCHDIR, NULL));
	while ((entry = fts_read(walk))) {
		if ((entry->fts_info != FTS_F && entry->fts_info != FTS_D) || random() % ++seen)
			continue;
		free(chosen);
		chosen = must(strdup(entry->fts_path));
	}
	fts_close(walk);
	return open_if_syncable(chosen);
}

static void meddle(void)
{
	static int last_called = -1;

	if (random() % meddle_odds == 0) {
		int choice = random() % 4;
		scoped_fd fd = choice == 0 ? open_any_object() : dup(choice == 1 ? lower : last_called);

		if (fd >= 0 && fsync(fd))
			err(EXIT_FAILURE, "fsync");
	}
	close_fd(&last_called);
	last_called = open_if_syncable(called_path);
}

static void panic(void)
{
	if (write(open("/proc/sysrq-trigger", O_WRONLY), "c", 1) != 1)
		err(EXIT_FAILURE, "cannot crash the kernel");
}

static int attempt(char **command)
{
	static struct calls ever, now;
	bool made_new_call = false;
	pid_t child = fork();
	int status;

	if (!child)
		exec_traced(command);
	waitpid(child, &status, 0);
	ptrace(PTRACE_SETOPTIONS, child, 0, PTRACE_O_TRACESECCOMP | PTRACE_O_EXITKILL);
	for (now.count = 0; WIFSTOPPED(status); waitpid(child, &status, 0)) {
		struct call call;

		if (status >> 16 != PTRACE_EVENT_SECCOMP) {
			ptrace(PTRACE_CONT, child, 0, WSTOPSIG(status) == SIGTRAP ? 0 : WSTOPSIG(status));
			continue;
		}
		call = identify_call(child, &now);
		*APPEND(now.list, now.count) = call;
		if (now.count == script_at && system(script))
			errx(EXIT_FAILURE, "%s failed", script);
		if (script && !script_at && !system(script))
			stop_at = now.count;
		if (meddle_odds)
			meddle();
		if (now.count == commit_at)
			commit(lower);
		if (now.count == stop_at && commit_at)
			panic();
		if (stop_at ? now.count == stop_at : made_new_call) {
			kill(child, SIGKILL);
			waitpid(child, &status, 0);
			return KILLED;
		}
		made_new_call = !script && !meddle_odds && !contains(&ever, &call);
		if (made_new_call)
			*APPEND(ever.list, ever.count) = call;
		ptrace(PTRACE_CONT, child, 0, 0);
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int main(int argc, char **argv)
{
	unsigned int attempts = 1, seed;
	int status;

	if (argc < 4)
		errx(2, "usage: interrupt everywhere|[fsync:]COMMIT,CRASH|N|/SCRIPT[:N]|meddle:SEED,ODDS LOWER COMMAND...");
	lower = open(argv[2], O_RDONLY | O_CLOEXEC);
	if (lower < 0)
		err(EXIT_FAILURE, "%s", argv[2]);
	if (argv[1][0] == '/') {
		script = formatted("sh -e %s", strsep(&argv[1], ":"));
		script_at = atoi(argv[1] ?: "");
		status = attempt(argv + 3);
		if (!script_at && status != KILLED)
			errx(EXIT_FAILURE, "it ended before the script succeeded");
		return MAX(status, 0);
	}
	if (sscanf(argv[1], "meddle:%u,%u", &seed, &meddle_odds) == 2 && meddle_odds) {
		srandom(seed);
		return attempt(argv + 3);
	}
	if (starts_with(argv[1], "fsync:")) {
		argv[1] += strlen("fsync:");
		commit = fsync;
	}
	if (sscanf(argv[1], "%zu,%zu", &commit_at, &stop_at) == 1) {
		stop_at = commit_at;
		commit_at = 0;
	}
	if (stop_at) {
		if (attempt(argv + 3) != KILLED)
			errx(EXIT_FAILURE, "it ended before call %zu", stop_at);
		return 0;
	}
	while ((status = attempt(argv + 3)) == KILLED)
		if (++attempts > MAX_ATTEMPTS)
			errx(EXIT_FAILURE, "it makes new calls without end");
	printf("%u attempts\n", attempts);
	return status;
}
