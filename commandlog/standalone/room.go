package standalone

import "context"

// DiskNeeded estimates the free disk that the store needs to finish what it has taken on.
func (l *Log) DiskNeeded() int64 { return l.store.DiskNeeded() }

// DropCaches frees the memory that only saves time.
func (l *Log) DropCaches() error {
	if err := l.between(context.Background(), false, l.store.DropCaches); err != nil {
		return err
	}
	if err := l.fullCheckpoint(); err != nil {
		return err
	}
	return l.between(context.Background(), false, l.store.Trim)
}
