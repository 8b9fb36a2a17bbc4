package replica

import "github.com/tandemq/tandemq/core/level"

// Raise lifts the level of a state that is to found a cluster. Later, only an Activate entry may.
func (r *Replica) Raise(to level.Level) error {
	return r.locked(func() error {
		if err := r.raise(to); err != nil {
			return err
		}
		r.publish()
		return nil
	})
}

// activate stores the state as of the entry before, and then the level. After a
// crash at any point, the replay either starts at the lower level or with this entry.
func (r *Replica) activate(index uint64, to level.Level) error {
	if to <= r.store.Level() {
		return nil
	}
	r.applied = index - 1
	err := r.commit()
	r.applied = index
	if err != nil {
		return err
	}
	return r.raise(to)
}

func (r *Replica) raise(to level.Level) error {
	if err := r.store.Raise(to); err != nil {
		return err
	}
	r.machine.Raised()
	return r.config.AtLevel(r.store.Level())
}
