package replica

// DiskNeeded is that of the store, or 0 if it is closed.
func (r *Replica) DiskNeeded() (bytes int64) {
	_ = r.withStore(func() error {
		bytes = r.store.DiskNeeded()
		return nil
	})
	return bytes
}

// DropCaches frees the memory that only saves time.
func (r *Replica) DropCaches() error {
	if err := r.Flush(); err != nil {
		return err
	}
	return r.locked(func() error {
		r.store.DropCaches()
		return nil
	})
}
