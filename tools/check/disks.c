// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "safesync/contents.h"
#include "tools/check/disks.h"
#include "tools/check/findings.h"
#include "tools/lib/sysfs.h"

#define OTHER_DISK	"use a disk or partition on virtio-blk, NVMe or AHCI, with nothing in between"
#define APPLE_VENDOR_ID	"0x106b"
#define VIRTIO_VERSION_1	32	/* its place among the features */
#define VIRTIO_ACCESS_PLATFORM	33

static char *resolve(const char *directory, const char *name)
{
	scoped_string path = formatted("%s/%s", directory, name);

	return realpath(path, NULL);
}

static bool has(const char *directory, const char *name)
{
	scoped_string path = resolve(directory, name);

	return path;
}

static bool leads_to(const char *directory, const char *link, const char *name)
{
	scoped_string target = resolve(directory, link);

	return target && !strcmp(basename(target), name);
}

/* The directory in sysfs of the whole disk, to be freed; or NULL. */
static char *disk_of(const char *device)
{
	char path[PATH_MAX];
	struct stat st;

	if (stat(device, &st) || !S_ISBLK(st.st_mode))
		return NULL;
	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(st.st_rdev), minor(st.st_rdev));
	return resolve(path, has(path, "partition") ? ".." : ".");
}

/* The nearest PCI device above @disk, to be freed; or NULL. */
static char *controller_of(const char *disk)
{
	scoped_string path = must(strdup(disk));

	for (char *end; (end = strrchr(path, '/')); *end = '\0')
		if (leads_to(path, "subsystem", "pci"))
			return must(strdup(path));
	return NULL;
}

static bool has_virtio_feature(const char *disk, unsigned int bit)
{
	return read_value("%s/device/features", disk).s[bit] == '1';
}

static bool is_virtio(const char *disk)
{
	return leads_to(disk, "device/driver", "virtio_blk");
}

static const char *driver_for(const char *disk, const char *controller)
{
	if (is_virtio(disk))
		return has_virtio_feature(disk, VIRTIO_VERSION_1) ? "virtio-blk" : NULL;
	if (leads_to(controller, "driver", "nvme"))
		return "nvme";
	if (leads_to(controller, "driver", "ahci") && leads_to(disk, "device/driver", "sd"))
		return "ahci";
	return NULL;
}

static void check_iommu(const char *device, const char *disk, const char *controller)
{
	if (!has(controller, "iommu_group") ||
	    (is_virtio(disk) && !has_virtio_feature(disk, VIRTIO_ACCESS_PLATFORM)))
		passed("iommu", "none translates for %s", device);
	else if (has("/sys/firmware/acpi/tables", "VIOT"))
		finding(LEVEL_ERROR, "iommu", "give the machine another kind of IOMMU, or none",
			"%s is behind a virtio-iommu, through which safe sync cannot write", device);
	else
		passed("iommu", "one translates for %s; a mount maps the buffers in advance", device);
}

static unsigned long domain_of(const char *controller)
{
	return strtoul(basename(controller), NULL, 16);
}

/* Linux numbers the domains that Intel's VMD makes from 0x10000 on. */
static bool is_behind_vmd(const char *controller)
{
	return domain_of(controller) > UINT16_MAX;
}

/* Only root may read ACPI's list of domains, but anybody the kernel's names for their windows. */
static bool is_in_unlisted_domain(const char *controller)
{
	scoped_string ecam = formatted(": PCI ECAM %04lx ", domain_of(controller));
	scoped_string older = formatted(": PCI MMCONFIG %04lx ", domain_of(controller));
	scoped_string line = line_with("/proc/iomem", ecam) ?: line_with("/proc/iomem", older);

	return domain_of(controller) && !line;
}

static bool has_sector_metadata(const char *disk)
{
	struct value format = read_value("%s/integrity/format", disk);

	return format.s[0] && strcmp(format.s, "none");
}

/* Reports what makes a disk unfit although safe sync has a driver for its controller. */
static bool check_variant(const char *device, const char *disk, const char *controller)
{
	bool is_nvme = leads_to(controller, "driver", "nvme");

	if (atoi(read_value("%s/queue/logical_block_size", disk).s) > RIO_BLOCK_SIZE)
		finding(LEVEL_ERROR, "controller", "use another device",
			"%s has sectors of more than %d bytes", device, RIO_BLOCK_SIZE);
	else if (is_nvme && has_sector_metadata(disk))
		finding(LEVEL_ERROR, "controller", "give the namespace a format without (nvme format)",
			"%s has metadata in each sector, which safe sync cannot write", device);
	else if (is_nvme && !strcmp(read_value("%s/vendor", controller).s, APPLE_VENDOR_ID))
		finding(LEVEL_ERROR, "controller", OTHER_DISK,
			"%s is on a non-standard NVMe controller, which safe sync cannot drive", device);
	else if (is_behind_vmd(controller))
		finding(LEVEL_ERROR, "controller", "turn Intel VMD off, or use another controller",
			"%s is in a PCI domain that safe sync cannot reach", device);
	else if (is_in_unlisted_domain(controller))
		finding(LEVEL_ERROR, "controller", "use a controller in domain 0000",
			"%s is in PCI domain %04lx, which safe sync cannot reach because ACPI does not list it, as on Hyper-V and Azure",
			device, domain_of(controller));
	else
		return true;
	return false;
}

void check_reserve_device(const char *device)
{
	scoped_string disk = disk_of(device);
	scoped_string controller = disk ? controller_of(disk) : NULL;
	const char *driver = controller ? driver_for(disk, controller) : NULL;

	if (!disk) {
		finding(LEVEL_ERROR, "controller", "check the name; 'lsblk' lists the disks",
			"%s is not a disk or a partition", device);
	} else if (leads_to(disk, "device/subsystem", "nvme-subsystem")) {
		finding(LEVEL_ERROR, "controller", "boot with nvme_core.multipath=N",
			"%s is a multipath NVMe device, which safe sync cannot drive", device);
	} else if (!driver && controller && is_virtio(disk)) {
		finding(LEVEL_ERROR, "controller", "make it modern or transitional",
			"%s is a legacy virtio device, which safe sync cannot drive", device);
	} else if (!driver || strstr(read_value("%s/queue/zoned", disk).s, "host-")) {
		finding(LEVEL_ERROR, "controller", OTHER_DISK, "safe sync cannot drive %s", device);
	} else if (check_variant(device, disk, controller)) {
		passed("controller", "%s is on %s at %s", device, driver, basename(controller));
		check_iommu(device, disk, controller);
	}
}

static bool rests_on_dm_crypt(const char *disk)
{
	struct value uuid = read_value("%s/dm/uuid", disk);
	bool found = !strncmp(uuid.s, "CRYPT-", 6) && strncmp(uuid.s, "CRYPT-INTEGRITY", 15);
	char pattern[PATH_MAX];
	glob_t parts;

	snprintf(pattern, sizeof(pattern), "%s/slaves/*", disk);
	if (!glob(pattern, GLOB_NOSORT, NULL, &parts))
		for (size_t i = 0; i < parts.gl_pathc && !found; i++)
			found = rests_on_dm_crypt(parts.gl_pathv[i]);
	globfree(&parts);
	return found;
}

bool is_encrypted(const char *device)
{
	scoped_string disk = disk_of(device);

	return disk && rests_on_dm_crypt(disk);
}
