// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <glob.h>
#include <sys/utsname.h>

#include "tools/check/findings.h"
#include "tools/check/machine.h"
#include "tools/lib/sysfs.h"

#define KERNEL_IMAGES	"/boot/vmlinuz-"
#define SELINUX		"/sys/fs/selinux"

#define OLDEST_SERIES	"6.1"
#define MIDDLE_SERIES	"6.12"
#define NEWEST_SERIES	"7.3"
#define TESTED_SERIES	OLDEST_SERIES ", " MIDDLE_SERIES " or " NEWEST_SERIES

static bool is_loaded(void)
{
	return !access(RIO_SYSFS, F_OK);
}

static bool has_module(const char *release)
{
	scoped_string alias = NULL;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/lib/modules/%s/modules.alias", release);
	alias = line_with(path, "alias fs-rio ");
	return alias;
}

/* Only the series matters, so 6.12.57 counts as 6.12. */
static int compare_series(const char *release, const char *series)
{
	unsigned int ours[2] = {}, theirs[2] = {};

	if (sscanf(release, "%u.%u", &ours[0], &ours[1]) != 2 ||
	    sscanf(series, "%u.%u", &theirs[0], &theirs[1]) != 2)
		return -1;
	return ours[0] != theirs[0] ? (int)(ours[0] - theirs[0]) : (int)(ours[1] - theirs[1]);
}

static bool is_tested(const char *release)
{
	return !compare_series(release, OLDEST_SERIES) || !compare_series(release, MIDDLE_SERIES) ||
	       !compare_series(release, NEWEST_SERIES);
}

static void check_kernel(const struct utsname *system)
{
	const char *release = system->release;

	if (strstr(system->version, "PREEMPT_RT"))
		finding(LEVEL_ERROR, "kernel", "boot a kernel without it",
			"Linux %s has PREEMPT_RT, with which Rio does not work", release);
	else if (compare_series(release, OLDEST_SERIES) < 0 ||
		 compare_series(release, NEWEST_SERIES) > 0)
		finding(LEVEL_ERROR, "kernel", "boot Linux " TESTED_SERIES,
			"Rio knows Linux " OLDEST_SERIES " to " NEWEST_SERIES ", and this is %s",
			release);
	else if (!is_tested(release))
		finding(LEVEL_WARNING, "kernel", "boot Linux " TESTED_SERIES ", which are tested",
			"Rio is written for Linux %s too, but is not tested on it", release);
	else
		passed("kernel", "Linux %s", release);
}

static bool has_flag(const char *flags, const char *name)
{
	for (const char *at = flags; at && (at = strstr(at + 1, name));)
		if (at[-1] == ' ' && strchr("\n ", at[strlen(name)]))
			return true;
	return false;
}

/* What the module would refuse at a mount. */
static void check_processor(void)
{
	scoped_string flags = line_with("/proc/cpuinfo", "flags\t");

	if (!strcmp(read_value("/sys/hypervisor/guest_type").s, "PV"))
		finding(LEVEL_ERROR, "processor", "use an HVM guest",
			"safe sync cannot run in a paravirtualized Xen guest");
	else if (has_flag(flags, "sme") || has_flag(flags, "tdx_guest") ||
		 (has_flag(flags, "sev") && has_flag(flags, "hypervisor")))
		finding(LEVEL_ERROR, "processor", "turn SME, SEV or TDX off",
			"safe sync cannot run with encrypted memory");
	else if (flags && !has_flag(flags, "apic"))
		finding(LEVEL_ERROR, "processor", "boot without nolapic",
			"safe sync needs the local APIC");
	else
		passed("processor", "nothing stands in safe sync's way");
}

static bool enforces_signatures(void)
{
	struct value lockdown = read_value("/sys/kernel/security/lockdown");

	return read_value("/sys/module/module/parameters/sig_enforce").s[0] == 'Y' ||
	       (lockdown.s[0] && !strstr(lockdown.s, "[none]"));
}

static void lacks_module(enum level level, const char *release, const char *consequence)
{
	char remedy[PATH_MAX];

	snprintf(remedy, sizeof(remedy),
		 "install rio-dkms and linux-headers-%s, or run 'make install' for that kernel",
		 release);
	finding(level, "module", remedy, "no module is installed for Linux %s, %s", release,
		consequence);
}

static void check_module(const char *release)
{
	if (!has_module(release) && is_loaded())
		lacks_module(LEVEL_WARNING, release, "so the mounts will fail after a reboot");
	else if (!has_module(release))
		lacks_module(LEVEL_ERROR, release, "so Rio cannot be mounted");
	else if (!is_loaded() && enforces_signatures())
		finding(LEVEL_WARNING, "module",
			"if 'modprobe rio' fails, run 'mokutil --import /var/lib/dkms/mok.pub' and reboot",
			"not loaded, and this kernel takes only modules signed with a key that it knows");
	else
		passed("module", is_loaded() ? "loaded" : "installed; the first mount loads it");
}

/* A boot loader picks the newest. */
static void check_newer_kernels(const char *release)
{
	glob_t images;

	if (!glob(KERNEL_IMAGES "*", 0, NULL, &images)) {
		for (size_t i = 0; i < images.gl_pathc; i++) {
			const char *other = images.gl_pathv[i] + strlen(KERNEL_IMAGES);
			char modules[PATH_MAX];

			snprintf(modules, sizeof(modules), "/lib/modules/%s", other);
			if (strverscmp(other, release) > 0 && !access(modules, F_OK) &&
			    !has_module(other))
				lacks_module(LEVEL_WARNING, other,
					     "so the mounts will fail once that is booted");
		}
	}
	globfree(&images);
}

static void check_nmi_source(void)
{
	struct value source = read_value(RIO_SYSFS "/watchdog");

	if (!is_loaded())
		finding(LEVEL_WARNING, "nmi", "run 'modprobe rio', and check again",
			"the watchdog's NMI source is unknown until the module is loaded");
	else if (!strcmp(source.s, "off"))
		finding(LEVEL_WARNING, "nmi", "write 20 to /sys/module/rio/parameters/watchdog",
			"the watchdog is off, so a hang ends without a dump");
	else if (!strcmp(source.s, "none"))
		finding(LEVEL_WARNING, "nmi",
			"give the machine a PMU, or a watchdog device that raises an NMI",
			"the watchdog has no NMI source, so a hang of all CPUs ends without a dump");
	else
		passed("nmi", "the watchdog's NMI source is %s", source.s);
}

static void check_panic(void)
{
	if (atoi(read_value("/proc/sys/kernel/panic").s) ||
	    atoi(read_value("/sys/kernel/kexec_crash_loaded").s))
		passed("panic", "the machine restarts by itself after a dump");
	else
		finding(LEVEL_WARNING, "panic", "set kernel.panic=10 in /etc/sysctl.d",
			"the machine stays down after a dump, and under Rio even an oops is a panic");
}

/* The kernel accepts a context only if the policy has its type. */
static void check_selinux(void)
{
	static const char context[] = "system_u:object_r:rio_exec_t:s0";
	scoped_string loaded = line_with("/proc/self/mountinfo", "seclabel");
	scoped_fd fd = loaded ? open(SELINUX "/context", O_RDWR | O_CLOEXEC) : -1;

	if (fd < 0)
		return;
	if (write(fd, context, sizeof(context)) > 0)
		passed("selinux", "the policy has Rio's module");
	else if (errno == EINVAL)
		finding(atoi(read_value(SELINUX "/enforce").s) ? LEVEL_ERROR : LEVEL_WARNING,
			"selinux", "load rio.cil with 'semodule -i', and run 'restorecon /sbin/mount.rio'",
			"the policy lacks Rio's module, so files are unlabeled and checkpoints may be denied");
}

void check_machine(void)
{
	struct utsname system;

	uname(&system);
	check_kernel(&system);
	check_processor();
	check_module(system.release);
	check_newer_kernels(system.release);
	check_nmi_source();
	check_panic();
	check_selinux();
}
