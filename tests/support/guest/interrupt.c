// SPDX-License-Identifier: GPL-2.0
/*
 * Interrupts a replay into LOWER between the system calls that change something.
 *
 * interrupt everywhere LOWER COMMAND...
 *	Kills it after each call that no earlier attempt has made, and starts it
 *	again, until it exits. Prints the number of attempts.
 * interrupt COMMIT,CRASH LOWER COMMAND...
 *	Syncs LOWER before call number COMMIT, and panics before call CRASH.
 * interrupt N LOWER COMMAND...
 *	Kills it before call number N.
 */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include "safesync/contents.h"
#include "tools/lib/base.h"

#define KILLED	(-1)

static const int changing_calls[] = {
	SYS_chmod, SYS_fallocate, SYS_fchownat, SYS_fdatasync, SYS_fremovexattr, SYS_fsetxattr,
	SYS_ftruncate, SYS_linkat, SYS_mkdirat, SYS_mknodat, SYS_pwrite64, SYS_removexattr,
	SYS_renameat, SYS_renameat2, SYS_setxattr, SYS_symlinkat, SYS_syncfs, SYS_unlinkat,
	SYS_utimensat,
};

struct call {
	uint64_t seq;		/* the marker's */
	uint64_t number;
	uint64_t inode;		/* of its first argument, if that is a descriptor */
	uint64_t repeat;	/* of all these, within the attempt */
};

struct calls {
	struct call *list;
	size_t count;
};

static int lower;
static size_t commit_at, stop_at;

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

static struct call identify_call(pid_t child, const struct calls *earlier)
{
	struct user_regs_struct registers;
	struct rio_marker marker = {};
	struct stat st = {};
	struct call call;
	char path[64];

	ptrace(PTRACE_GETREGS, child, 0, &registers);
	snprintf(path, sizeof(path), "/proc/%d/fd/%llu", child, registers.rdi);
	stat(path, &st);
	fgetxattr(lower, RIO_MARKER_NAME, &marker, sizeof(marker));
	call = (struct call){ marker.seq, registers.orig_rax, st.st_ino, 0 };
	while (contains(earlier, &call))
		call.repeat++;
	return call;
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
		if (now.count == commit_at)
			syncfs(lower);
		if (now.count == stop_at && commit_at)
			panic();
		if (stop_at ? now.count == stop_at : made_new_call) {
			kill(child, SIGKILL);
			waitpid(child, &status, 0);
			return KILLED;
		}
		made_new_call = !contains(&ever, &call);
		if (made_new_call)
			*APPEND(ever.list, ever.count) = call;
		ptrace(PTRACE_CONT, child, 0, 0);
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int main(int argc, char **argv)
{
	unsigned int attempts = 1;
	int status;

	if (argc < 4)
		errx(2, "usage: interrupt everywhere|COMMIT,CRASH|N LOWER COMMAND...");
	lower = open(argv[2], O_RDONLY | O_CLOEXEC);
	if (lower < 0)
		err(EXIT_FAILURE, "%s", argv[2]);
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
		attempts++;
	printf("%u attempts\n", attempts);
	return status;
}
