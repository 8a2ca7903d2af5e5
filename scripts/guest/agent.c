// SPDX-License-Identifier: GPL-2.0
/*
 * The guest's init: runs the shell commands that the host sends over a virtio
 * serial port, any number at a time, and streams their output back.
 * scripts/rio/vm/agent.py is the other end.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/random.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum kind { RUN, RESEED, READY, STARTED, OUTPUT, ERRORS, EXITED };

/* The payload of RUN is the command, a NUL, and the command's input. */
struct frame {
	uint32_t kind;
	uint32_t job;
	uint32_t length;
};

#define PIPE_CAPACITY 65536

static int port, port_lock;

static int must(int result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static void write_all(int fd, const void *data, size_t length)
{
	for (size_t done = 0; done < length;)
		done += must(write(fd, data + done, length - done), "write");
}

static void receive(void *data, size_t length)
{
	for (size_t done = 0; done < length;) {
		int got = must(read(port, data + done, length - done), "read");

		if (!got) /* The host's end is not connected yet. */
			usleep(10000);
		done += got;
	}
}

static void send_frame(enum kind kind, uint32_t job, const void *payload, uint32_t length)
{
	struct frame frame = { kind, job, length };

	must(lockf(port_lock, F_LOCK, 0), "lock");
	write_all(port, &frame, sizeof(frame));
	write_all(port, payload, length);
	must(lockf(port_lock, F_ULOCK, 0), "unlock");
}

static pid_t spawn(const char *command, size_t length, int output, int errors)
{
	size_t skip = strlen(command) + 1;
	int input = must(memfd_create("input", MFD_CLOEXEC), "memfd");
	pid_t pid;

	write_all(input, command + skip, length - skip);
	lseek(input, 0, SEEK_SET);
	pid = must(fork(), "fork");
	if (!pid) {
		setsid();
		dup2(input, STDIN_FILENO);
		dup2(output, STDOUT_FILENO);
		dup2(errors, STDERR_FILENO);
		execl("/bin/sh", "sh", "-ec", command, NULL);
		err(127, "/bin/sh");
	}
	close(input);
	close(output);
	close(errors);
	return pid;
}

/*
 * The buffer is as large as a pipe, so one read takes all that a command has written. Its
 * output therefore always reaches the host before the news of its exit.
 */
static void forward(struct pollfd *from, enum kind kind, uint32_t job)
{
	static char buffer[PIPE_CAPACITY];
	int got = read(from->fd, buffer, sizeof(buffer));

	if (got > 0)
		send_frame(kind, job, buffer, got);
	else if (!got)
		from->fd = -1;
}

static void report_exit(pid_t pid, uint32_t job)
{
	int status;

	must(waitpid(pid, &status, 0), "wait");
	status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
	send_frame(EXITED, job, &status, sizeof(status));
}

/*
 * Forwards a command's output and exit status. If the command leaves a daemon behind, this
 * keeps reading the pipes, since the daemon would otherwise get SIGPIPE.
 */
static void supervise(uint32_t job, const char *command, size_t length)
{
	struct pollfd fds[3] = { [0 ... 2].events = POLLIN };
	int output[2], errors[2];
	pid_t pid;

	signal(SIGCHLD, SIG_DFL);
	must(pipe2(output, O_CLOEXEC), "pipe");
	must(pipe2(errors, O_CLOEXEC), "pipe");
	must(fcntl(output[0], F_SETFL, O_NONBLOCK), "fcntl");
	must(fcntl(errors[0], F_SETFL, O_NONBLOCK), "fcntl");
	pid = spawn(command, length, output[1], errors[1]);
	send_frame(STARTED, job, &pid, sizeof(pid));

	fds[0].fd = output[0];
	fds[1].fd = errors[0];
	fds[2].fd = must(pidfd_open(pid, 0), "pidfd");
	while (fds[0].fd >= 0 || fds[1].fd >= 0 || fds[2].fd >= 0) {
		if (poll(fds, 3, -1) < 0)
			continue;
		forward(&fds[0], OUTPUT, job);
		forward(&fds[1], ERRORS, job);
		if (fds[2].revents) {
			report_exit(pid, job);
			fds[2].fd = -1;
		}
	}
}

/* Guests restored from one snapshot would otherwise all draw the same UUIDs. */
static void reseed(const void *seed, size_t length)
{
	int fd = must(open("/dev/urandom", O_WRONLY), "/dev/urandom");

	write_all(fd, seed, length);
	must(ioctl(fd, RNDRESEEDCRNG), "reseed");
	close(fd);
}

static void serve_one(void)
{
	struct frame frame;
	char *payload;

	receive(&frame, sizeof(frame));
	payload = malloc(frame.length);
	if (!payload)
		err(1, "malloc");
	receive(payload, frame.length);
	if (frame.kind == RESEED) {
		reseed(payload, frame.length);
	} else if (!must(fork(), "fork")) {
		supervise(frame.job, payload, frame.length);
		_exit(0);
	}
	free(payload);
}

static int open_port(void)
{
	glob_t found;
	int fd;

	while (glob("/dev/vport*", 0, NULL, &found))
		usleep(10000);
	fd = must(open(found.gl_pathv[0], O_RDWR | O_CLOEXEC), found.gl_pathv[0]);
	globfree(&found);
	return fd;
}

int main(void)
{
	setenv("PATH", "/host/build/bin:/usr/sbin:/usr/bin:/usr/lib/postgresql/bin", 1);
	setenv("HOME", "/root", 1);
	setenv("DM_DISABLE_UDEV", "1", 1);
	signal(SIGCHLD, SIG_IGN);
	port = open_port();
	port_lock = must(memfd_create("lock", MFD_CLOEXEC), "memfd");
	send_frame(READY, 0, NULL, 0);
	for (;;)
		serve_one();
}
