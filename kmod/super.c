// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/backing-dev.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/fs_context.h>
#include <linux/io.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/slab.h>
#include <linux/statfs.h>

#include "kmod/checkpoint/checkpoint.h"
#include "kmod/checkpoint/writeback.h"
#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/options.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/exposure.h"
#include "kmod/dirty/object.h"
#include "kmod/journal/log.h"
#include "kmod/journal/marker.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/mem/pool.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/monitor.h"
#include "kmod/reserve/open.h"
#include "kmod/reserve/reserve.h"
#include "kmod/reserve/user.h"
#include "kmod/ring/commit.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/sched.h"
#include "kmod/vfs/inode.h"
#include "kmod/vfs/namei.h"
#include "kmod/vfs/xattr.h"
#include "mounts.h"
#include "super.h"
#include "sysfs.h"

#define DATA_POOL_LOW_PAGES 256

/* Those whose behaviour in a crash replay knows. */
static const char *const lower_types[] = { "ext4", "xfs", "btrfs" };

static int rio_sync_fs(struct super_block *sb, int wait)
{
	return wait ? rio_sync(sb->s_fs_info) : 0;
}

static int rio_freeze_fs(struct super_block *sb)
{
	return rio_sync(sb->s_fs_info);
}

static int rio_statfs(struct dentry *dentry, struct kstatfs *stat)
{
	struct rio_fs *fs = dentry->d_sb->s_fs_info;
	struct path lower = rio_lower_path(d_inode(dentry));
	int err = vfs_statfs(&lower, stat);
	u64 dirty;

	if (err)
		return err;
	dirty = ((u64)rio_registry_used(&fs->registry) << PAGE_SHIFT) / stat->f_bsize;
	stat->f_type = RIO_SUPER_MAGIC;
	stat->f_bfree -= min(dirty, stat->f_bfree);
	stat->f_bavail -= min(dirty, stat->f_bavail);
	return 0;
}

static int rio_show_options(struct seq_file *file, struct dentry *root)
{
	rio_options_show(file, &RIO_FS(d_inode(root))->options);
	return 0;
}

static const struct super_operations rio_super_operations = {
	.alloc_inode	= rio_alloc_inode,
	.free_inode	= rio_free_inode,
	.evict_inode	= rio_evict_inode,
	.sync_fs	= rio_sync_fs,
	.freeze_fs	= rio_freeze_fs,
	.statfs		= rio_statfs,
	.show_options	= rio_show_options,
};

static int rio_check_lower(struct fs_context *fc, const struct path *path, const char *name)
{
	const char *type = path->mnt->mnt_sb->s_type->name;
	struct inode *inode = d_inode(path->dentry);

	if (match_string(lower_types, ARRAY_SIZE(lower_types), type) < 0)
		return invalfc(fc, "%s is on %s; Rio can rely only on ext4, xfs and btrfs", name,
			       type);
	if (__mnt_is_readonly(path->mnt)) {
		errorfc(fc, "%s is read-only; remount it read-write, even for a read-only Rio",
			name);
		return -EROFS;
	}
	if (path->mnt->mnt_sb->s_flags & SB_SYNCHRONOUS)
		return invalfc(fc, "%s is mounted with sync, which would make checkpoints wait for each write; remount it async",
			       name);
	if (is_idmapped_mnt(path->mnt))
		return invalfc(fc, "%s is on an idmapped mount; give its plain path", name);
	if (IS_ENCRYPTED(inode) || IS_CASEFOLDED(inode))
		return invalfc(fc, "%s is encrypted or case-insensitive; use a plain directory",
			       name);
	if (IS_IMMUTABLE(inode) || IS_APPEND(inode))
		return invalfc(fc, "%s is immutable or append-only; run chattr -ia on it", name);
	return 0;
}

static int rio_open_lower(struct rio_fs *fs, struct fs_context *fc)
{
	const char *name = fs->options.lowerdir;
	struct vfsmount *mnt;
	struct kstat stat;
	struct path path;
	int err;

	err = kern_path(name, LOOKUP_FOLLOW | LOOKUP_DIRECTORY, &path);
	if (err) {
		errorfc(fc, "cannot open %s as the lower directory (error %d)", name, err);
		return err;
	}
	err = rio_check_lower(fc, &path, name);
	if (!err)
		err = vfs_getattr(&path, &stat, STATX_INO, AT_STATX_SYNC_AS_STAT);
	if (!err) {
		mnt = clone_private_mount(&path);
		if (IS_ERR(mnt))
			err = invalfc(fc, "%s is on an unbindable mount or in another namespace",
				      name);
	}
	if (!err) {
		fs->lower = (struct path){ .mnt = mnt, .dentry = mnt->mnt_root };
		fs->lower_dev = stat.dev;
	}
	path_put(&path);
	return err;
}

static int rio_open_reserve(struct rio_fs *fs, struct fs_context *fc)
{
	struct rio_reserve *reserve;

	reserve = rio_reserve_open(fc, fs->options.reserves, fs->options.reserve_count);
	if (IS_ERR(reserve))
		return PTR_ERR(reserve);
	fs->reserve = reserve;
	fs->registry.limit = rio_options_limit(fc, &fs->options, reserve);
	if (fs->registry.limit < 0)
		return fs->registry.limit;
	return rio_registry_create(&fs->registry, rio_reserve_uuid(reserve),
				   rio_reserve_epoch(reserve));
}

static int rio_set_up_readahead(struct super_block *sb, const struct super_block *lower)
{
	int err = super_setup_bdi(sb);

	if (err)
		return err;
	sb->s_bdi->ra_pages = lower->s_bdi->ra_pages;
	sb->s_bdi->io_pages = lower->s_bdi->io_pages;
	return 0;
}

static int rio_make_root(struct rio_fs *fs)
{
	struct super_block *sb = fs->sb, *lower = fs->lower.mnt->mnt_sb;
	struct inode *root;

	sb->s_magic = RIO_SUPER_MAGIC;
	sb->s_op = &rio_super_operations;
	set_default_d_op(sb, &rio_dentry_operations);
	sb->s_xattr = rio_xattr_handlers;
	sb->s_flags |= SB_NOSEC | (lower->s_flags & SB_POSIXACL);
	sb->s_blocksize = PAGE_SIZE;
	sb->s_blocksize_bits = PAGE_SHIFT;
	sb->s_maxbytes = lower->s_maxbytes;
	sb->s_time_gran = lower->s_time_gran;
	sb->s_time_min = lower->s_time_min;
	sb->s_time_max = lower->s_time_max;
	sb->s_stack_depth = lower->s_stack_depth + 1;

	root = rio_iget(sb, dget(fs->lower.dentry));
	if (IS_ERR(root))
		return PTR_ERR(root);
	sb->s_root = d_make_root(root);
	return sb->s_root ? rio_set_up_readahead(sb, lower) : -ENOMEM;
}

static bool rio_mount_is_dirty(void *context)
{
	return !rio_is_clean(context);
}

/* The checkpoint stamps the lower file system, so that the failed mirror is never replayed. */
static void rio_on_mirror_failed(void *context)
{
	struct rio_fs *fs = context;

	if (rio_reserve_is_lost(fs->reserve))
		rio_ring_give_up(fs, -EIO);
	rio_sync_anyway(fs);
}

/* The marker comes first, so that every dump finds its own epoch on the lower disk. */
static int rio_arm_mount(struct rio_fs *fs, struct fs_context *fc)
{
	struct rio_reserve_user user = {
		.registry = virt_to_phys(fs->registry.root),
		.lower_root = RIO_I(d_inode(fs->sb->s_root))->ref,
		.lower_path = fc->source ?: fs->options.lowerdir,
		.checkpoint_seconds = fs->options.checkpoint_seconds,
		.is_dirty = rio_mount_is_dirty,
		.mirror_failed = rio_on_mirror_failed,
		.context = fs,
	};
	int err;

	err = rio_marker_write(fs);
	if (!err)
		err = rio_marker_commit(fs);
	if (err) {
		errorfc(fc, "cannot set an xattr on %s (error %d); is its disk full or failing?",
			fs->options.lowerdir, err);
		return err;
	}
	err = rio_reserve_arm(fs->reserve, &user);
	if (err) {
		errorfc(fc, "cannot take the reserve into use (error %d); check its disk", err);
		rio_marker_remove(fs);
	}
	fs->armed = !err;
	return err;
}

/* The layers' shares of a mount, created in this order and destroyed in reverse. */
static const struct {
	int (*create)(struct rio_fs *fs);
	void (*destroy)(struct rio_fs *fs);
} layers[] = {
	{ rio_epochs_create, rio_epochs_destroy },
	{ rio_ring_create, rio_ring_destroy },
	{ rio_budget_create, rio_budget_destroy },
	{ rio_object_table_create, rio_object_table_destroy },
	{ rio_exposure_create, rio_exposure_destroy },
	{ rio_log_create, rio_log_destroy },
	{ rio_marker_create, rio_marker_destroy },
	{ rio_writeback_create, rio_writeback_destroy },
	{ rio_sched_create, rio_sched_destroy },
};

static void rio_destroy_layers(struct rio_fs *fs, unsigned int count)
{
	while (count--)
		layers[count].destroy(fs);
}

static int rio_create_layers(struct rio_fs *fs)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(layers); i++) {
		int err = layers[i].create(fs);

		if (err) {
			rio_destroy_layers(fs, i);
			return err;
		}
	}
	return 0;
}

/* Takes over what @options holds. */
static struct rio_fs *rio_alloc_fs(struct super_block *sb, struct rio_options *options)
{
	struct rio_fs *fs = kzalloc(sizeof(*fs), GFP_KERNEL);

	if (!fs)
		return NULL;
	if (percpu_counter_init(&fs->stats.fsyncs_absorbed, 0, GFP_KERNEL))
		goto free;
	if (rio_create_layers(fs))
		goto destroy_counter;

	fs->sb = sb;
	fs->cred = get_current_cred();
	swap(fs->options, *options);
	INIT_LIST_HEAD(&fs->mounts);
	rio_registry_init(&fs->registry, !fs->options.noprotect);
	rio_pool_init(&fs->data_pool, DATA_POOL_LOW_PAGES, GFP_HIGHUSER_MOVABLE,
		      !fs->options.noprotect);
	return fs;

destroy_counter:
	percpu_counter_destroy(&fs->stats.fsyncs_absorbed);
free:
	kfree(fs);
	return NULL;
}

static void rio_free_fs(struct rio_fs *fs)
{
	rio_destroy_layers(fs, ARRAY_SIZE(layers));
	rio_registry_destroy(&fs->registry);
	rio_pool_destroy(&fs->data_pool);
	if (fs->reserve)
		rio_reserve_close(fs->reserve);
	/*
	 * The files that a kernel thread closes are released later, by a work
	 * item. Wait for the checkpoints', so that the lower file system can be
	 * unmounted as soon as we return.
	 */
	flush_delayed_fput();
	kern_unmount(fs->lower.mnt);
	rio_options_free(&fs->options);
	put_cred(fs->cred);
	percpu_counter_destroy(&fs->stats.fsyncs_absorbed);
	kfree(fs);
}

/* rio_kill_sb() undoes however much of this was done. */
static int rio_fill_super(struct super_block *sb, struct fs_context *fc)
{
	struct rio_fs *fs = rio_alloc_fs(sb, fc->fs_private);
	int err;

	if (!fs)
		return -ENOMEM;
	sb->s_fs_info = fs;

	err = rio_open_lower(fs, fc);
	if (err)
		return err;
	err = rio_open_reserve(fs, fc);
	if (err)
		return err;
	err = rio_epochs_start(fs, rio_ring_commit);
	if (err)
		return err;
	err = rio_sched_start(fs, rio_checkpoint);
	if (err)
		return err;
	err = rio_mounts_add(fs, fc);
	if (err)
		return err;
	err = rio_marker_check(fs, fc);
	if (err)
		return err;
	err = rio_make_root(fs);
	if (err)
		return err;
	err = rio_sysfs_add(fs);
	if (err)
		return err;
	return rio_arm_mount(fs, fc);
}

static void rio_disarm_mount(struct rio_fs *fs)
{
	const char *name = fs->options.lowerdir;
	int err = rio_sync(fs);

	rio_sched_stop(fs);
	rio_epochs_stop(fs);
	if (!err) {
		if (!rio_reserve_mark_clean(fs->reserve))
			rio_marker_remove(fs);
	} else if (!rio_reserve_save(fs->reserve)) {
		pr_err("cannot checkpoint %s; its changes are in the reserve for the next mount\n",
		       name);
	} else {
		pr_crit("cannot checkpoint %s or write to its reserve; recent changes are lost\n",
			name);
	}
	rio_ring_discard(fs);
	rio_unpin_all(fs);
}

static void rio_kill_sb(struct super_block *sb)
{
	struct rio_fs *fs = sb->s_fs_info;

	if (fs) {
		rio_sysfs_remove(fs);
		if (fs->armed)
			rio_disarm_mount(fs);
		rio_mounts_remove(fs);
	}
	kill_anon_super(sb);
	if (fs)
		rio_free_fs(fs);
}

static int rio_get_tree(struct fs_context *fc)
{
	struct rio_options *options = fc->fs_private;

	if (!options->reserve_count)
		return invalfc(fc, "no reserve: add reserve=DEVICE, after rioctl format DEVICE");
	if (!options->lowerdir && !fc->source)
		return invalfc(fc, "no lower directory: give it as the source");
	options->lowerdir = options->lowerdir ?: kstrdup(fc->source, GFP_KERNEL);
	return options->lowerdir ? get_tree_nodev(fc, rio_fill_super) : -ENOMEM;
}

static int rio_reconfigure(struct fs_context *fc)
{
	const struct rio_options *options = fc->fs_private;
	struct rio_fs *fs = fc->root->d_sb->s_fs_info;
	bool was_disk = fs->options.fsync_disk;
	long limit;
	int err;

	err = rio_options_check_remount(fc, &fs->options);
	if (err)
		return err;
	limit = rio_options_limit(fc, options, fs->reserve);
	if (limit < 0)
		return limit;

	WRITE_ONCE(fs->options.fsync_disk, options->fsync_disk);
	/*
	 * The option changes before the checkpoint begins. So if an fsync still
	 * saw fsync=memory, this checkpoint sees its write. The barrier on the
	 * writer's side is in the locks that a write takes.
	 */
	smp_mb();
	err = rio_sync(fs);
	if (err) {
		WRITE_ONCE(fs->options.fsync_disk, was_disk);
		errorfc(fc, "cannot checkpoint (error %d); check the lower disk", err);
		return err;
	}
	WRITE_ONCE(fs->options.checkpoint_seconds, options->checkpoint_seconds);
	rio_reserve_note_interval(fs->reserve, options->checkpoint_seconds);
	WRITE_ONCE(fs->options.log_seconds, options->log_seconds);
	fs->options.max_dirty = options->max_dirty;
	WRITE_ONCE(fs->registry.limit, limit);
	rio_sched_set_timer(fs);
	rio_epochs_set_timer(fs);
	return 0;
}

static void rio_free_context(struct fs_context *fc)
{
	if (fc->fs_private)
		rio_options_free(fc->fs_private);
	kfree(fc->fs_private);
}

static const struct fs_context_operations rio_context_operations = {
	.parse_param	= rio_options_parse,
	.get_tree	= rio_get_tree,
	.reconfigure	= rio_reconfigure,
	.free		= rio_free_context,
};

static int rio_init_fs_context(struct fs_context *fc)
{
	struct rio_options *options = kmalloc(sizeof(*options), GFP_KERNEL);

	if (!options)
		return -ENOMEM;
	rio_options_init(options, fc->root ? &RIO_FS(d_inode(fc->root))->options : NULL);
	fc->fs_private = options;
	fc->ops = &rio_context_operations;
	return 0;
}

struct file_system_type rio_fs_type = {
	.owner			= THIS_MODULE,
	.name			= "rio",
	.init_fs_context	= rio_init_fs_context,
	.parameters		= rio_parameters,
	.kill_sb		= rio_kill_sb,
};
MODULE_ALIAS_FS("rio");
