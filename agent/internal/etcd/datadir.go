package etcd

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/schema"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
)

// lockDir turns a second server away, which would wait for the database for
// ever.
func lockDir(dir string) (*fileutil.LockedFile, error) {
	var lock *fileutil.LockedFile
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		lock, err = fileutil.TryLockFile(filepath.Join(dir, "lock"), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	switch {
	case errors.Is(err, fileutil.ErrLocked):
		return nil, fmt.Errorf("another agent keeps its data in %s; stop it, or choose another --data-dir", dir)
	case errors.Is(err, syscall.ENOTDIR):
		return nil, fmt.Errorf("%w; choose another --data-dir", err)
	case err != nil:
		return nil, explainStorage(dir, err)
	}
	return lock, nil
}

// explainStorage adds the cause and the remedy to a failure with the data in dir.
func explainStorage(dir string, err error) error {
	// etcd and bbolt keep only the text of some causes.
	caused := func(errno syscall.Errno) bool { return strings.Contains(err.Error(), errno.Error()) }
	switch {
	case caused(syscall.ENOSPC), caused(syscall.EDQUOT):
		return fmt.Errorf("the disk under %s is full (%w); free %d MiB or choose another --data-dir, and start again: "+
			"every acknowledged write is kept", dir, err, (reserve+2*wal.SegmentSizeBytes)>>20)
	case caused(syscall.EACCES), caused(syscall.EPERM), caused(syscall.EROFS):
		return fmt.Errorf("the agent may not write in %s (%w); run it as that folder's owner, or choose another --data-dir", dir, err)
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another etcd keeps its data in %s; stop it, or choose another --data-dir", dir)
	case caused(syscall.EMFILE), caused(syscall.ENOMEM):
		return fmt.Errorf("%w; raise the process's limits on open files and on address space", err)
	}
	return fmt.Errorf("the data in %s is damaged (%w); restore the folder from a backup, or move it away and start with --config FILE: "+
		"an agent that finds no intents removes what it had programmed", dir, err)
}

// checkData finds the damage at which etcd would crash in a goroutine of its own,
// or would start and then ignore writes as already applied. It changes nothing.
func checkData(dir string) (err error) {
	// The database is mapped, so a bad page number is a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%.200v", cause)
		}
	}()
	applied, err := checkDatabase(datadir.ToBackendFileName(dir))
	if err != nil {
		return fmt.Errorf("the database: %w", err)
	}
	first, last, err := logBounds(datadir.ToWALDir(dir))
	switch {
	case err != nil:
		return fmt.Errorf("the log: %w", err)
	case applied > last:
		return fmt.Errorf("the log ends at entry %d, before the database's %d", last, applied)
	case applied < first:
		return fmt.Errorf("the database ends at entry %d, before the log starts at %d", applied, first)
	}
	return nil
}

// checkDatabase reads every page in use, and returns the last entry applied.
func checkDatabase(path string) (applied uint64, err error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return 0, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return fmt.Errorf("it has %d of its %d bytes", info.Size(), tx.Size())
		}
		if meta := tx.Bucket(schema.Meta.Name()); meta != nil {
			if index := meta.Get(schema.MetaConsistentIndexKeyName); index != nil {
				applied = binary.BigEndian.Uint64(index)
			}
		}
		return tx.ForEach(checkBucket)
	})
	return applied, err
}

func checkBucket(name []byte, bucket *bbolt.Bucket) error {
	var previous []byte
	return bucket.ForEach(func(key, _ []byte) error {
		if bytes.Compare(previous, key) >= 0 {
			return fmt.Errorf("the keys of %.40q are out of order", name)
		}
		previous = key
		return nil
	})
}

// logBounds returns the entry after which the log can be replayed, and its last.
func logBounds(dir string) (first, last uint64, err error) {
	if _, err := os.ReadDir(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, 0, err
	}
	if !wal.Exist(dir) {
		return 0, 0, nil
	}
	snapshots, err := wal.ValidSnapshotEntries(zap.NewNop(), dir)
	if err != nil {
		return 0, 0, err
	}
	if len(snapshots) == 0 {
		return 0, 0, errors.New("its start is missing")
	}
	start := snapshots[len(snapshots)-1]
	log, err := wal.OpenForRead(zap.NewNop(), dir, start)
	if err != nil {
		return 0, 0, err
	}
	defer log.Close()
	_, _, entries, err := log.ReadAll()
	return start.GetIndex(), start.GetIndex() + uint64(len(entries)), err
}
